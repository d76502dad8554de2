package menu

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/store"
)

const auditRows = 1000

func (m *model) audit() page {
	type event = store.Event
	action := func(e event) span {
		if e.Action == "refused" || e.Action == "denied" {
			return span{e.Action, bad}
		}
		return span{e.Action, strong}
	}
	return &list[event]{
		m: m, name: "Audit", id: func(e event) string { return fmt.Sprint(e.Kind, e.Sequence) }, newestFirst: true,
		load: func() ([]event, error) {
			events, err := m.Control.Audit.List(m.Actor, control.AuditFilter{Limit: auditRows})
			var ids []string
			for _, e := range events {
				ids = append(ids, e.Workspace)
			}
			names, namesErr := m.workspaceNames(ids)
			for i, e := range events {
				events[i].Workspace = cmp.Or(names[e.Workspace], e.Workspace)
			}
			slices.Reverse(events)
			return events, errors.Join(err, namesErr)
		},
		columns: []column[event]{
			{title: "UTC", cell: func(e event) span { return span{e.Time.UTC().Format("15:04:05"), faint} }},
			{title: "KIND", cell: func(e event) span { return text(string(e.Kind)) }},
			{title: "ACTION", cell: action},
			{title: "USER", cell: func(e event) span { return text(e.User) }},
			{title: "TARGET", cell: func(e event) span { return text(e.Target) }},
			{title: "WORKSPACE", cell: func(e event) span { return text(e.Workspace) }, optional: true},
		},
		empty:   doc{say(strong, "Nothing has happened yet"), nil, say(normal, "Logins, sessions, changes and egress verdicts show here.")},
		caption: func(e event) string { return string(e.Kind) + ": " + e.Action }, detailRows: 5,
		sections: []section[event]{facts(func(e event) doc {
			return doc{
				fact("time", stamp(e.Time), span{" · " + count(max(e.Count, 1), "time"), faint}), fact("workspace", text(cmp.Or(e.Workspace, "-"))),
				fact("target", text(cmp.Or(e.Target, "-"))), fact("detail", text(cmp.Or(e.Detail, "-"))),
			}
		})},
	}
}
