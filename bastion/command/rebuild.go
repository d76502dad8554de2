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
	if err == nil && (ws.Sessions > 0 || call.Terminal != nil && runsJob(ctx, call, ws)) {
		err = r.confirm(call, "end the sessions and processes in "+ws.Name())
	}
	if err == nil {
		ws, err = call.Control.Workspaces.Rebuild(ctx, call.Actor, ws.ID, call.visitor())
	}
	if err != nil {
		return err
	}
	return done(call, ws, fmt.Sprintf("%s is %s.", ws.Name(), ws.Phase))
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
	for _, notice := range env.Notices {
		fields = append(fields, column[control.Environment]{"NOTICE", func(control.Environment) string { return notice }})
	}
	return show(call, env, fields)
}
