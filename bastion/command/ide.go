package command

import (
	"context"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
)

type ideCommands struct {
	Open   ideOpen   `cmd:"" help:"Start VS Code in a workspace, and print a link that signs a browser in to it."`
	Status ideStatus `cmd:"" help:"Show whether the IDE is off, pending, starting, ready or failed, and why."`
	Stop   ideStop   `cmd:"" help:"Stop the IDE and its terminals. Files, settings and extensions are kept."`
}

type ideOpen struct {
	Workspace string `arg:"" name:"W"`
}

func (o ideOpen) Run(ctx context.Context, call *Call) error {
	ide, err := call.Control.IDEs.Open(ctx, call.Actor, o.Workspace, call.visitor())
	if err != nil {
		return err
	}
	for _, notice := range ide.Notices {
		call.note("%s", notice)
	}
	call.explainLink(ide.Link)
	return done(call, ide, ide.URL)
}

type ideStatus struct {
	Workspace string `arg:"" name:"W"`
}

func (s ideStatus) Run(ctx context.Context, call *Call) error {
	ide, err := call.Control.IDEs.Get(ctx, call.Actor, s.Workspace)
	if err != nil {
		return err
	}
	return show(call, ide, []column[control.IDE]{
		{"STATE", func(i control.IDE) string { return string(i.State) }},
		{"REASON", func(i control.IDE) string { return i.Reason }},
		{"ADDRESS", func(i control.IDE) string { return i.Address }},
		{"NOTICES", func(i control.IDE) string { return strings.Join(i.Notices, ". ") }},
	})
}

type ideStop struct {
	Workspace string `arg:"" name:"W"`
	question
}

func (s ideStop) Run(ctx context.Context, call *Call) error {
	if err := s.ask(call, "stop the IDE of "+s.Workspace+", and end its terminals"); err != nil {
		return err
	}
	ide, err := call.Control.IDEs.Stop(ctx, call.Actor, s.Workspace)
	if err != nil {
		return err
	}
	return done(call, ide, "The IDE is off.")
}
