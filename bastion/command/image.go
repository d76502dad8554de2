package command

import (
	"cmp"
	"context"
	"fmt"

	"github.com/postern-ssh/postern/bastion/control"
)

type imageCommands struct {
	Show imageShow `cmd:"" help:"Show the image of new sandboxes."`
	Pull imagePull `cmd:"" help:"Fetch an image on every node, and try it in a sandbox (for admins)."`
}

type imageShow struct{}

func (imageShow) Run(call *Call) error {
	image, err := call.Control.Images.Get(call.Actor)
	if err != nil {
		return err
	}
	return show(call, image, []column[control.Image]{{"IMAGE", func(i control.Image) string { return cmp.Or(i.Image, "none; sandboxes use the gateway's own tools") }}})
}

type imagePull struct {
	Image   string `arg:"" name:"IMAGE" help:"Such as registry.example.com/team/workspace:2."`
	Default bool   `help:"If it works, make new sandboxes from it."`
}

func (p imagePull) Run(ctx context.Context, call *Call) error {
	pulled, err := call.Control.Images.Pull(ctx, call.Actor, p.Image, p.Default, call.Progress)
	if err != nil {
		return err
	}
	nodes, outcome := "1 node", "Add --default to make new sandboxes from it."
	if pulled.Nodes != 1 {
		nodes = fmt.Sprint(pulled.Nodes, " nodes")
	}
	if pulled.Default {
		outcome = "Workspaces will use it the next time they wake."
	}
	return done(call, pulled, fmt.Sprintf("%s is on %s and works (%s). %s", pulled.Image, nodes, pulled.Git, outcome))
}
