package menu

import (
	"context"
	"fmt"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
)

type version struct {
	control.Policy
	before string // the text of the one before it
}

func (m *model) policyHistory(s scope) page {
	return &list[version]{
		m: m, name: "History of " + s.name, id: func(v version) string { return fmt.Sprint(v.Version) },
		load: func() (versions []version, err error) {
			all, err := m.Control.PolicyHistory(m.Actor, s.id)
			before := policy.Empty
			for _, p := range all {
				versions, before = append(versions, version{p, before}), p.YAML
			}
			slices.Reverse(versions)
			return versions, err
		},
		columns: []column[version]{
			{title: "VERSION", cell: func(v version) span { return span{fmt.Sprint(v.Version), strong} }},
			{title: "AUTHOR", cell: func(v version) span { return text(v.Author) }},
			{title: "NOTE", cell: func(v version) span { return text(v.Note) }},
			{title: "WHEN", cell: func(v version) span { return ago(v.Created) }},
		},
		empty:   doc{say(strong, "No policy has been set"), nil, press("esc", "and then e to write one, or approve a draft.")},
		caption: func(v version) string { return fmt.Sprint("What version ", v.Version, " changed") }, detailRows: 10,
		sections: []section[version]{facts(func(v version) doc { return diff(v.before, v.YAML) })},
		actions: []action[version]{{key: "r", does: "roll back", row: func(v version) {
			question := m.confirm(fmt.Sprint("Roll back to version ", v.Version, "?"), "This becomes the policy of "+s.name+":", "roll back",
				func(ctx context.Context) (string, error) {
					return stored(m.Control.RollbackPolicy(ctx, m.Actor, s.id, v.Version))
				})
			question.body = slices.Concat(question.body, doc{nil}, yaml(v.YAML))
		}}},
	}
}
