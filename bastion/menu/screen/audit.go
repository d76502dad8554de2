package screen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

const auditRows = 1000

type auditScreen struct {
	*widget.List[control.AuditEvent]
	audit     *control.Audit
	directory directory
	me        Viewer
}

// NewAudit returns the screen of the audit log's latest events.
func NewAudit(c *control.Control, me Viewer) widget.Page {
	type event = control.AuditEvent
	s := &auditScreen{audit: c.Audit, directory: directory{c.Workspaces, me}, me: me}
	s.List = &widget.List[event]{
		Name: "Audit", Load: s.load, ID: func(e event) string { return fmt.Sprint(e.Kind, e.Sequence) }, NewestFirst: true,
		Columns: []widget.Column[event]{
			{Title: "UTC", Cell: func(e event) text.Span { return text.Faint.Span(e.Time.UTC().Format(time.TimeOnly)) }},
			{Title: "KIND", Cell: func(e event) text.Span { return text.Plain(string(e.Kind)) }},
			{Title: "ACTION", Cell: func(e event) text.Span {
				if e.Action == "refused" || e.Action == "denied" {
					return text.Bad.Span(e.Action)
				}
				return text.Strong.Span(e.Action)
			}},
			{Title: "USER", Cell: func(e event) text.Span { return text.Plain(e.User) }},
			{Title: "TARGET", Cell: func(e event) text.Span { return text.Plain(e.Target) }},
			{Title: "WORKSPACE", Cell: func(e event) text.Span { return text.Plain(e.Workspace) }, Optional: true},
		},
		Empty:  text.Doc{text.Strong.Linef("Nothing has happened yet"), nil, text.Normal.Linef("Logins, sessions, changes and egress verdicts show here.")},
		Detail: widget.Detail[event]{Title: func(e event) string { return string(e.Kind) + ": " + e.Action }, Height: 5, Load: widget.Facts(describeEvent)},
	}
	return s
}

func (s *auditScreen) load(context.Context) ([]control.AuditEvent, error) {
	events, err := s.audit.List(s.me.Actor, control.AuditFilter{Limit: auditRows})
	var ids []string
	for _, e := range events {
		ids = append(ids, e.Workspace)
	}
	names, namesErr := s.directory.names(ids)
	for i, e := range events {
		events[i].Workspace = cmp.Or(names[e.Workspace], e.Workspace)
	}
	slices.Reverse(events)
	return events, errors.Join(err, namesErr)
}

func describeEvent(e control.AuditEvent) text.Doc {
	return text.Doc{
		text.Fact("time", text.Timestamp(e.Time), text.Faint.Span(" · "+text.Plural(max(e.Count, 1), "time"))),
		text.Fact("workspace", text.Plain(cmp.Or(e.Workspace, "-"))),
		text.Fact("target", text.Plain(cmp.Or(e.Target, "-"))),
		text.Fact("detail", text.Plain(cmp.Or(e.Detail, "-"))),
	}
}
