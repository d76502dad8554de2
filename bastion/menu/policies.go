package menu

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
)

// scope is a workspace, or the whole gateway.
type scope struct {
	id, name string
	about    span
}

// scopes is the frame of a page that has a row for each, and with sides for each agent side too.
func (m *model) scopes(name string, sides bool) *list[scope] {
	return &list[scope]{
		m: m, name: name, id: func(s scope) string { return s.id }, caption: func(s scope) string { return s.name },
		load: func() (scopes []scope, err error) {
			all, err := m.visibleWorkspaces()
			for _, ws := range all {
				scopes = append(scopes, scope{ws.ID, m.nameOf(ws), phaseOf(ws)})
				if sides && ws.Agent {
					scopes = append(scopes, scope{ws.ID + control.AgentSuffix, m.nameOf(ws) + control.AgentSuffix, span{"its agent side", faint}})
				}
			}
			global := scope{control.Global, "global", span{"overrides every workspace's", faint}}
			if m.me.Admin {
				return slices.Insert(scopes, 0, global), err
			}
			return append(scopes, global), err
		},
		columns: []column[scope]{
			{title: "FOR", cell: func(s scope) span { return span{s.name, strong} }},
			{cell: func(s scope) span { return s.about }},
		},
	}
}

func (m *model) policies() page {
	l := m.scopes("Policies", true)
	l.sections, l.detailRows = []section[scope]{m.policyFacts}, 11
	l.actions = []action[scope]{
		{key: "e", does: "edit", row: m.editPolicy},
		{key: "c", does: "check a URL", row: m.checkURL},
		{key: "h", does: "history", row: func(s scope) { m.push(m.policyHistory(s)) }},
		{key: "d", does: "unset", row: m.unsetPolicy},
	}
	return l
}

func (m *model) policyFacts(s scope) (doc, error) {
	p, err := m.Control.Policy(m.Actor, s.id, 0)
	if err != nil {
		return nil, err
	}
	effect := " · what no rule allows is denied, and becomes a draft"
	if p.Mode == policy.Audit {
		effect = " · what no rule allows passes, and becomes a draft"
	}
	d := doc{fact("mode", span{string(p.Mode), strong}, span{effect, faint})}
	if p.Source == "default" {
		return append(d, nil, press("e", "to write its first rules, or approve a draft.")), nil
	}
	source := fact("in force", text(fmt.Sprintf("the %s policy, version %d", p.Source, p.Version)), span{" · " + p.Author + ", " + ago(p.Created).text, faint})
	return slices.Concat(d, doc{source, nil}, yaml(p.YAML)), nil
}

func stored(p control.Policy, err error) (string, error) {
	if p.Overridden {
		return fmt.Sprintf("The policy is at version %d, but a global one overrides it.", p.Version), err
	}
	return fmt.Sprintf("The policy is at version %d, in mode %s.", p.Version, p.Mode), err
}

// editPolicy starts from the scope's own latest version, which is not the one in force under a global policy.
func (m *model) editPolicy(s scope) {
	m.opening = true
	job(m.ctx, m, func(context.Context) (control.Policy, error) {
		versions, err := m.Control.PolicyHistory(m.Actor, s.id)
		if len(versions) == 0 {
			return control.Policy{YAML: policy.Empty}, err
		} else if latest := versions[len(versions)-1]; fitsArea(latest.YAML) {
			return latest, err
		}
		return control.Policy{}, fault.New(fault.Limit, "the policy is too large to edit here; use `policy show` and `policy set`")
	}, func(base control.Policy, err error) {
		if m.opening = false; err != nil {
			m.report("", err)
		} else {
			m.ask(m.policyForm(s, base))
		}
	})
}

func (m *model) policyForm(s scope, base control.Policy) *form {
	file := newArea(base.YAML)
	return &form{
		title: "The policy of " + s.name, verb: "save",
		fields: []*field{{
			editor: file, help: "Under network_policies, a rule is like docs: {endpoints: [{host: pkg.go.dev, port: 443}]}",
			check: func(text string) error {
				_, err := policy.Parse(text)
				return err
			},
		}},
		submit: func() operation {
			text := []byte(file.value())
			return func(ctx context.Context) (string, error) {
				done, err := stored(m.Control.SetPolicy(ctx, m.Actor, s.id, text, &base.Version))
				if versions, _ := m.Control.PolicyHistory(m.Actor, s.id); errors.Is(err, control.ErrStale) && len(versions) > 0 {
					// Having been told, the user may overwrite that version; the history keeps it.
					base = versions[len(versions)-1]
					err = fault.New(fault.Exists, "%s saved version %d meanwhile; press ctrl+s again to replace it with yours", base.Author, base.Version)
				}
				return done, err
			}
		},
	}
}

func (m *model) unsetPolicy(s scope) {
	m.confirm("Unset the policy of "+s.name+"?", "All its rules stop applying. Its history stays, so you can roll back.", "unset",
		func(ctx context.Context) (string, error) {
			p, err := m.Control.UnsetPolicy(ctx, m.Actor, s.id)
			return fmt.Sprintf("The policy is unset, as of version %d.", p.Version), err
		})
}
