package menu

import (
	"context"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
)

func (m *model) providers() page {
	type provider = control.Provider
	l := &list[provider]{
		m: m, name: "Providers", id: func(p provider) string { return p.Owner + "/" + p.Name },
		load: func() ([]provider, error) { return m.Control.Providers.List(m.Actor) },
		columns: []column[provider]{
			{title: "NAME", cell: func(p provider) span { return span{p.Name, strong} }},
			{title: "TYPE", cell: func(p provider) span { return text(p.Type) }},
			{title: "WORKSPACES", cell: func(p provider) span {
				if p.AutoAttach {
					return text("all")
				}
				return number(len(p.Workspaces))
			}},
			{title: "SHARED", cell: func(p provider) span { return yesNo(p.Shared) }, optional: true},
			{title: "VARIABLES", cell: func(p provider) span { return span{strings.Join(p.Variables, " "), faint} }, optional: true},
		},
		empty: doc{
			say(strong, "No providers yet"), nil, press("n", "to store an API key or a token."),
			say(faint, "Sandboxes get a placeholder, so they can use it and never read it."),
		},
		caption: func(p provider) string { return p.Name }, detailRows: 6,
		sections: []section[provider]{m.providerFacts},
	}
	l.actions = []action[provider]{
		{key: "n", does: "new", page: func() { m.newProvider(l) }},
		{key: "a", does: "attach", row: func(p provider) { m.attach(p, true) }},
		{key: "x", does: "detach", row: func(p provider) { m.attach(p, false) }, offered: func(p provider) bool { return len(p.Workspaces) > 0 }},
		{key: "e", does: "edit", row: m.editProvider},
		{key: "d", does: "delete", row: m.deleteProvider},
	}
	return l
}

func (m *model) providerFacts(p control.Provider) (doc, error) {
	names, err := m.workspaceNames(nil)
	attached := span{"nowhere yet; press a", faint}
	if len(p.Workspaces) > 0 {
		var list []string
		for _, id := range p.Workspaces {
			list = append(list, names[id])
		}
		attached = text(strings.Join(list, ", "))
	}
	var d doc
	for _, name := range p.Variables {
		d = append(d, fact("variable", text(name), span{"=••••••••", faint}))
	}
	d = append(d, fact("sent to", text(strings.Join(p.Endpoints, " "))), fact("attached", attached), fact("updated", stamp(p.Updated)))
	if p.Inference {
		d = append(d, fact("serves", text("inference.local")))
	}
	if p.Expose {
		d = append(d, fact("exposed", span{"anything in a sandbox that has it can read its values", warn}))
	}
	return d, err
}

// attach also detaches.
func (m *model) attach(p control.Provider, attach bool) {
	where := newPicker("another repo", "It is attached to all your workspaces, or you have none. Type REPO+BRANCH for a private repo that needs it.")
	f := &form{
		title: "Attach " + p.Name, verb: "attach",
		fields: []*field{{name: "Workspace", editor: where, check: required("choose a workspace"), help: "New shells there get its variables."}},
	}
	if !attach {
		f.title, f.verb, f.fields[0].help = "Detach "+p.Name, "detach", "Its placeholders stop working there at once."
		where.other, where.none = "", "It is attached to none of your workspaces."
	}
	f.submit = func() operation {
		name := where.value()
		return func(ctx context.Context) (string, error) {
			if !attach {
				_, err := m.Control.DetachProvider(m.Actor, p.Name, name)
				return "Detached " + p.Name + " from " + name + ".", err
			}
			outcome, err := m.Control.AttachProvider(ctx, m.Actor, p.Name, name, m.visitor())
			if len(outcome.Shadowed) > 0 {
				return "Attached " + p.Name + ", but an earlier provider keeps " + strings.Join(outcome.Shadowed, ", ") + ".", err
			}
			return "Attached " + p.Name + " to " + name + ". New shells there have its variables.", err
		}
	}
	m.ask(f)
	where.fill(f, func(context.Context) (choices []choice, err error) {
		own, err := m.Control.Workspaces.List(m.Actor, false, control.Whole)
		for _, ws := range own {
			if slices.Contains(p.Workspaces, ws.ID) != attach {
				choices = append(choices, choice{ws.Name(), string(ws.Phase)})
			}
			if has := slices.Contains(p.Workspaces, ws.ID+control.AgentSuffix); has != attach && (has || ws.Agent) {
				choices = append(choices, choice{ws.Name() + control.AgentSuffix, "its agent side"})
			}
		}
		return choices, err
	})
}

func (m *model) deleteProvider(p control.Provider) {
	question := m.confirm("Delete the provider "+p.Name+"?", "Its values are destroyed, and it is detached everywhere.", "delete",
		func(context.Context) (string, error) {
			_, err := m.Control.DeleteProvider(m.Actor, p.Name)
			return "Deleted " + p.Name + ".", err
		})
	if p.Inference {
		question.body = append(question.body, nil, say(warn, "! The inference route uses it, and fails without it."))
	}
}
