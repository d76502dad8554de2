package menu

import (
	"context"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
)

func (m *model) inference() page {
	type usage = control.Usage
	return &list[usage]{
		m: m, name: "Inference", id: func(u usage) string { return u.Workspace }, banner: m.routeFacts,
		load: func() ([]usage, error) { return m.Control.Usage(m.Actor, control.Whole) },
		columns: []column[usage]{
			{title: "WORKSPACE", cell: func(u usage) span { return span{u.Repo + "+" + u.Branch, strong} }},
			{title: "USER", cell: func(u usage) span { return text(u.User) }},
			{title: "REQUESTS", cell: func(u usage) span { return number(u.Requests) }},
			{title: "TOKENS IN", cell: func(u usage) span { return number(u.InputTokens) }},
			{title: "TOKENS OUT", cell: func(u usage) span { return number(u.OutputTokens) }},
		},
		empty: doc{
			say(strong, "No requests yet"), nil,
			say(normal, "In a workspace, point an SDK at https://inference.local."), say(faint, "The gateway adds the key and the model."),
		},
		actions: []action[usage]{
			{key: "e", does: "set the route", page: m.setRoute, admin: true},
			{key: "d", does: "unset it", page: m.unsetRoute, admin: true},
		},
	}
}

func (m *model) routeFacts() doc {
	route, err := m.Control.Route(m.Actor)
	switch {
	case err != nil:
		return doc{m.problem(err), nil}
	case route.Provider == "" && m.me.Admin:
		return doc{append(fact("route", span{"none. ", warn}), press("e", "to choose a provider and a model.")...), nil}
	case route.Provider == "":
		return doc{fact("route", span{"none. ", warn}, text("Ask an admin to choose a provider and a model.")), nil}
	}
	api := span{" · " + route.API + " API", faint}
	if route.API == "" {
		api = span{" · deleted, so requests fail", bad}
	}
	return doc{fact("model", span{route.Model, strong}), fact("provider", text(route.Provider), api), nil}
}

func (m *model) setRoute() {
	from, id := newPicker("", "None of your providers serves inference. Add one of type openai, anthropic or nvidia under Providers."), newEntry("", "")
	f := &form{
		title: "The route of inference.local", verb: "set",
		fields: []*field{
			{name: "Provider", editor: from, check: required("choose a provider"), help: "Every sandbox's requests go there, with its key."},
			{name: "Model", editor: id, check: required("give the model's id"), help: "Its id, as the vendor lists it."},
		},
		submit: func() operation {
			name, id := from.value(), id.value()
			return func(context.Context) (string, error) {
				route, err := m.Control.SetRoute(m.Actor, name, id)
				return "inference.local serves " + route.Model + " from " + route.Provider + ".", err
			}
		},
	}
	m.ask(f)
	from.fill(f, func(context.Context) (choices []choice, err error) {
		all, err := m.Control.Providers.List(m.Actor)
		for _, p := range all {
			if kind, _ := provider.FindType(p.Type); kind.API != "" {
				choices = append(choices, choice{p.Name, p.Type})
			}
		}
		return choices, err
	})
}

func (m *model) unsetRoute() {
	m.confirm("Unset the route?", "inference.local stops serving in every sandbox.", "unset", func(context.Context) (string, error) {
		_, err := m.Control.UnsetRoute(m.Actor)
		return "inference.local serves nothing now.", err
	})
}
