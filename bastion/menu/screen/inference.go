package screen

import (
	"context"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

type inferenceScreen struct {
	*widget.List[control.Usage]
	inference *control.Inference
	providers *control.Providers
	me        Viewer
}

// NewInference returns the screen of the inference route, and of each workspace's usage.
func NewInference(c *control.Control, me Viewer) widget.Page {
	type usage = control.Usage
	s := &inferenceScreen{inference: c.Inference, providers: c.Providers, me: me}
	s.List = &widget.List[usage]{
		Name: "Inference", ID: func(u usage) string { return u.Workspace }, Banner: s.describeRoute,
		Load: func(context.Context) ([]usage, error) { return s.inference.Usage(me.Actor, control.Whole) },
		Columns: []widget.Column[usage]{
			{Title: "WORKSPACE", Cell: func(u usage) text.Span { return text.Strong.Span(u.Repo + "+" + u.Branch) }},
			{Title: "USER", Cell: func(u usage) text.Span { return text.Plain(u.User) }},
			{Title: "REQUESTS", Cell: func(u usage) text.Span { return text.Number(u.Requests) }},
			{Title: "TOKENS IN", Cell: func(u usage) text.Span { return text.Number(u.InputTokens) }},
			{Title: "TOKENS OUT", Cell: func(u usage) text.Span { return text.Number(u.OutputTokens) }},
		},
		Empty: text.Doc{
			text.Strong.Linef("No requests yet"), nil,
			text.Normal.Linef("In a workspace, point an SDK at https://inference.local."), text.Faint.Linef("The gateway adds the key and the model."),
		},
		Actions: []widget.Action[usage]{
			{Key: "e", Help: "set the route", Page: s.setRoute, Hidden: !me.Admin},
			{Key: "d", Help: "unset it", Page: s.unsetRoute, Hidden: !me.Admin},
		},
	}
	return s
}

func (s *inferenceScreen) describeRoute(context.Context) (text.Doc, error) {
	route, err := s.inference.Route(s.me.Actor)
	switch {
	case err != nil:
		return nil, err
	case route.Provider == "" && s.me.Admin:
		return text.Doc{append(text.Fact("route", text.Warn.Span("none. ")), text.Press("e", "to choose a provider and a model.")...)}, nil
	case route.Provider == "":
		return text.Doc{text.Fact("route", text.Warn.Span("none. "), text.Plain("Ask an admin to choose a provider and a model."))}, nil
	}
	api := text.Faint.Span(" · " + route.API + " API")
	if route.API == "" {
		api = text.Bad.Span(" · deleted, so requests fail")
	}
	return text.Doc{text.Fact("model", text.Strong.Span(route.Model)), text.Fact("provider", text.Plain(route.Provider), api)}, nil
}

func (s *inferenceScreen) setRoute() widget.Request {
	provider := &widget.Picker{
		Empty: "None of your providers serves inference. Add one of type openai, anthropic or nvidia under Providers.",
		Load: func(context.Context) (choices []widget.Choice, err error) {
			all, err := s.providers.List(s.me.Actor)
			for _, p := range all {
				if kind, _ := control.FindProviderType(p.Type); kind.API != "" {
					choices = append(choices, widget.Choice{Value: p.Name, Note: p.Type})
				}
			}
			return choices, err
		},
	}
	model := widget.NewInput("", "")
	return &widget.Form{
		Title: "The route of inference.local", Verb: "set",
		Fields: []*widget.Field{
			{Name: "Provider", Editor: provider, Check: widget.Required("choose a provider"), Help: "Every sandbox's requests go there, with its key."},
			{Name: "Model", Editor: model, Check: widget.Required("give the model's id"), Help: "Its id, as the vendor lists it."},
		},
		Ask: func() string {
			return "Every user's requests to inference.local will go to " + model.Value() + " from " + provider.Value() + "."
		},
		Submit: func() widget.Operation {
			provider, model := provider.Value(), model.Value()
			return func(context.Context) (string, error) {
				route, err := s.inference.SetRoute(s.me.Actor, provider, model)
				return "inference.local serves " + route.Model + " from " + route.Provider + ".", err
			}
		},
	}
}

func (s *inferenceScreen) unsetRoute() widget.Request {
	return widget.Confirm("Unset the route?", "inference.local stops working in every user's sandboxes.", "unset", func(context.Context) (string, error) {
		_, err := s.inference.UnsetRoute(s.me.Actor)
		return "inference.local serves nothing now.", err
	})
}
