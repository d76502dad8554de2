package screen

import (
	"context"
	"fmt"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

type version struct {
	control.Policy
	before string // the text of the version before it
}

// historyScreen lists the versions of one scope's policy.
type historyScreen struct {
	*widget.List[version]
	policies *control.Policies
	of       scope
	me       Viewer
}

func newPolicyHistory(c *control.Control, me Viewer, of scope) widget.Page {
	s := &historyScreen{policies: c.Policies, of: of, me: me}
	s.List = &widget.List[version]{
		Name: "History of " + of.name, Load: s.load, ID: func(v version) string { return fmt.Sprint(v.Version) },
		Columns: []widget.Column[version]{
			{Title: "VERSION", Cell: func(v version) text.Span { return text.Strong.Span(fmt.Sprint(v.Version)) }},
			{Title: "AUTHOR", Cell: func(v version) text.Span { return text.Plain(v.Author) }},
			{Title: "NOTE", Cell: func(v version) text.Span { return text.Plain(v.Note) }},
			{Title: "WHEN", Cell: func(v version) text.Span { return text.Ago(v.Created) }},
		},
		Empty: text.Doc{text.Strong.Linef("No policy has been set"), nil, text.Press("esc", "and then e to write one, or approve a draft.")},
		Detail: widget.Detail[version]{
			Title: func(v version) string { return fmt.Sprint("What version ", v.Version, " changed") }, Height: 10,
			Load: widget.Facts(func(v version) text.Doc { return text.Diff(v.before, v.YAML) }),
		},
		Actions: []widget.Action[version]{{Key: "r", Help: "roll back", Row: s.rollBack}},
	}
	return s
}

func (s *historyScreen) load(context.Context) (versions []version, err error) {
	all, err := s.policies.History(s.me.Actor, s.of.id)
	before := control.EmptyPolicy
	for _, p := range all {
		versions, before = append(versions, version{p, before}), p.YAML
	}
	slices.Reverse(versions)
	return versions, err
}

func (s *historyScreen) rollBack(v version) widget.Request {
	question := widget.Confirm(fmt.Sprint("Roll back to version ", v.Version, "?"), "This becomes the policy of "+s.of.name+":", "roll back",
		func(ctx context.Context) (string, error) {
			return policySaved(s.policies.Rollback(ctx, s.me.Actor, s.of.id, v.Version))
		})
	if s.of.id == control.Global {
		question.Warn(overridesAll)
	}
	question.Body = slices.Concat(question.Body, text.Doc{nil}, text.YAML(v.YAML))
	return question
}
