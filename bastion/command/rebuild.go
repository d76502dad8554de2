package command

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
)

type workspaceRebuild struct {
	workspaceArg
	confirmation
}

func (r workspaceRebuild) Run(ctx context.Context, call *Call) error {
	ws, err := call.Control.Workspaces.Get(call.Actor, r.Workspace)
	if err == nil {
		err = r.confirmLosses(ctx, call, ws)
	}
	if err == nil {
		ws, err = call.Control.Workspaces.Rebuild(ctx, call.Actor, ws.ID, call.visitor())
	}
	if err != nil {
		return err
	}
	return done(call, ws, fmt.Sprintf("%s is %s.", ws.Name(), ws.Phase))
}

// confirmLosses stops a script only for sessions. What else is lost, it is told as the rebuild begins.
func (r workspaceRebuild) confirmLosses(ctx context.Context, call *Call, ws control.Workspace) error {
	var losses []string
	if ws.Sessions > 0 || call.Terminal != nil && runsJob(ctx, call, ws) {
		losses = append(losses, "end the sessions and processes in "+ws.Name())
	}
	if env, _ := call.Control.Workspaces.Environment(call.Actor, ws.ID); env.LayerChanged {
		losses = append(losses, "discard what was installed or changed in "+ws.Name()+" outside the checkout and the home")
		if len(losses) == 1 {
			return question{Yes: r.Yes}.ask(call, losses[0])
		}
	}
	if len(losses) == 0 {
		return nil
	}
	return r.confirm(call, strings.Join(losses, ", and "))
}

// runsJob reports whether a named terminal is busy. A sandbox that does not answer counts as idle, since it needs the rebuild.
func runsJob(ctx context.Context, call *Call, ws control.Workspace) bool {
	terminals, _ := call.Control.Terminals.List(ctx, call.Actor, ws.ID)
	return slices.ContainsFunc(terminals, func(t control.Terminal) bool { return t.Busy })
}

type workspaceEnvironment struct{ workspaceArg }

func (e workspaceEnvironment) Run(call *Call) error {
	env, err := call.Control.Workspaces.Environment(call.Actor, e.Workspace)
	if err != nil {
		return err
	}
	fields := []column[control.Environment]{
		{"IMAGE", func(e control.Environment) string { return e.Image }},
		{"EXTENSIONS", func(e control.Environment) string { return strings.Join(e.Extensions, " ") }},
	}
	for _, port := range env.Ports {
		fields = append(fields, column[control.Environment]{"PORT", func(control.Environment) string { return strings.TrimSpace(fmt.Sprint(port.Port, " ", port.Label)) }})
	}
	if env.LayerChanged {
		fields = append(fields, column[control.Environment]{"LAYER", func(control.Environment) string { return "has changes, which a rebuild discards" }})
	}
	for _, notice := range env.Notices {
		fields = append(fields, column[control.Environment]{"NOTICE", func(control.Environment) string { return notice }})
	}
	return show(call, env, fields)
}
