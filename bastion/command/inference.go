package command

import (
	"fmt"

	"github.com/postern-ssh/postern/bastion/control"
)

type inferenceCommands struct {
	Set   inferenceSet   `cmd:"" help:"Choose the provider and model (for admins)."`
	Show  inferenceShow  `cmd:"" help:"Show the route."`
	Unset inferenceUnset `cmd:"" help:"Remove the route (for admins)."`
	Usage inferenceUsage `cmd:"" help:"Show requests and tokens by workspace."`
}

type inferenceSet struct {
	Provider string `required:"" placeholder:"NAME" help:"Of type openai, anthropic or nvidia."`
	Model    string `required:"" placeholder:"ID"`
}

func (s inferenceSet) Run(call *Call) error {
	route, err := call.Control.Inference.SetRoute(call.Actor, s.Provider, s.Model)
	if err != nil {
		return err
	}
	return done(call, route, fmt.Sprintf("inference.local serves %s from %s, through the %s API (version %d).", route.Model, route.Provider, route.API, route.Version))
}

type inferenceShow struct{}

func (inferenceShow) Run(call *Call) error {
	route, err := call.Control.Inference.Route(call.Actor)
	switch {
	case err != nil:
		return err
	case route.Provider == "":
		return done(call, route, "No route is set. An admin can set one with `inference set --provider NAME --model ID`.")
	case route.API == "":
		call.note("warning: the route's provider has been deleted")
	}
	return show(call, route, []column[control.Route]{
		{"PROVIDER", func(r control.Route) string { return r.Provider }},
		{"MODEL", func(r control.Route) string { return r.Model }},
		{"API", func(r control.Route) string { return r.API }},
		{"VERSION", func(r control.Route) string { return fmt.Sprint(r.Version) }},
		{"UPDATED", func(r control.Route) string { return stamp(r.Updated) }},
	})
}

type inferenceUnset struct{ question }

func (u inferenceUnset) Run(call *Call) error {
	unchanged := call.lacksRoute()
	if !unchanged {
		if err := u.ask(call, "stop inference.local in every user's sandboxes"); err != nil {
			return err
		}
	}
	route, err := call.Control.Inference.UnsetRoute(call.Actor)
	if err != nil {
		return err
	} else if unchanged {
		return done(call, route, "No route was set, so nothing was changed.")
	}
	return done(call, route, "The route is removed, so inference.local has no model.")
}

type inferenceUsage struct{}

func (inferenceUsage) Run(call *Call) error {
	usage, err := call.Control.Inference.Usage(call.Actor, control.Whole)
	if err != nil {
		return err
	}
	return list(call, usage, []column[control.Usage]{
		{"WORKSPACE", func(u control.Usage) string { return u.Workspace }},
		{"USER", func(u control.Usage) string { return u.User }},
		{"REPO", func(u control.Usage) string { return u.Repo }},
		{"BRANCH", func(u control.Usage) string { return u.Branch }},
		{"REQUESTS", func(u control.Usage) string { return fmt.Sprint(u.Requests) }},
		{"INPUT TOKENS", func(u control.Usage) string { return fmt.Sprint(u.InputTokens) }},
		{"OUTPUT TOKENS", func(u control.Usage) string { return fmt.Sprint(u.OutputTokens) }},
	}, "no workspace has used inference.local yet")
}
