package command

import (
	"context"
	"fmt"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

// exitStatus passes on the status of a program that has already printed its own errors.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprint("exit status ", int(s)) }

func passStatus(status int, err error) error {
	if err == nil && status != StatusOK {
		return exitStatus(status)
	}
	return err
}

type workspaceAttach struct {
	workspaceArg
	Name string `arg:"" optional:"" name:"NAME" help:"The terminal's name (default: main)."`
}

func (a workspaceAttach) Run(ctx context.Context, call *Call) error {
	screen := call.Screen
	if screen == nil {
		return fault.New(fault.Invalid, "attaching needs a terminal; run: ssh -t %s workspace attach W", call.destination(call.Actor.User))
	}
	if a.Name == "" {
		a.Name = control.DefaultTerminal
	}
	call.Endless()
	return passStatus(call.Control.Terminals.Open(ctx, call.Actor, a.Workspace, control.TerminalSpec{
		Name: a.Name, Term: screen.Term, Size: screen.Size, Resize: screen.Resize, Stdin: screen.In, Stdout: screen.Out,
		Visitor: call.visitor(),
	}))
}

type workspaceTerminals struct{ workspaceArg }

func (t workspaceTerminals) Run(ctx context.Context, call *Call) error {
	terminals, err := call.Control.Terminals.List(ctx, call.Actor, t.Workspace)
	if err != nil {
		return err
	}
	return list(call, terminals, []column[control.Terminal]{
		{"NAME", func(t control.Terminal) string { return t.Name }},
		{"ATTACHED", func(t control.Terminal) string { return yesNo(t.Attached) }},
		{"BUSY", func(t control.Terminal) string { return yesNo(t.Busy) }},
		{"COMMAND", func(t control.Terminal) string { return t.Command }},
		{"CREATED", func(t control.Terminal) string { return plain.Ago(t.Created) }},
	}, "no named terminals; open one with: ssh -t "+call.destination(call.Actor.User)+" workspace attach W")
}
