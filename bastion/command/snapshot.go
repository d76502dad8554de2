package command

import (
	"context"
	"fmt"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
)

type snapshotCommands struct {
	Create  snapshotCreate  `cmd:"" help:"Save a workspace's checkout and home."`
	List    snapshotList    `cmd:"" help:"List your snapshots and those shared with you."`
	Restore snapshotRestore `cmd:"" help:"Make a new workspace from a snapshot."`
	Share   snapshotShare   `cmd:"" help:"Let another user restore a snapshot's checkout."`
	Unshare snapshotUnshare `cmd:"" help:"Stop sharing a snapshot with a user."`
	Delete  snapshotDelete  `cmd:"" help:"Delete a snapshot."`
}

type snapshotArg struct {
	Name string `arg:"" name:"NAME" help:"As snapshot list shows it."`
}

type snapshotCreate struct {
	workspaceArg
	Name        string   `arg:"" name:"NAME"`
	More        []string `arg:"" optional:"" name:"DESCRIPTION"` // ssh has taken the quotes off it
	Description string   `short:"d" placeholder:"TEXT"`
	Archive     bool     `help:"Make an archive, which can be shared, even where the cluster's storage has snapshots."`
}

func (c snapshotCreate) Run(ctx context.Context, call *Call) error {
	description := strings.TrimSpace(c.Description + " " + strings.Join(c.More, " "))
	s, err := call.Control.Snapshots.Create(ctx, call.Actor, c.Workspace, control.SnapshotSpec{Name: c.Name, Description: description, Archive: c.Archive}, call.Progress)
	if err != nil {
		return err
	}
	return done(call, s, fmt.Sprintf("Saved %s (%s). Fork it with `snapshot restore %[1]s %[3]s+BRANCH`.", s.Name, plain.Size(s.Size), s.Repo))
}

type snapshotList struct{}

func (snapshotList) Run(call *Call) error {
	snapshots, err := call.Control.Snapshots.List(call.Actor)
	if err != nil {
		return err
	}
	return list(call, snapshots, []column[control.Snapshot]{
		{"NAME", func(s control.Snapshot) string { return s.Name }},
		{"OF", func(s control.Snapshot) string { return s.Repo + "+" + s.Branch }},
		{"KIND", func(s control.Snapshot) string { return s.Kind }},
		{"SIZE", func(s control.Snapshot) string { return plain.Size(s.Size) }},
		{"CREATED", func(s control.Snapshot) string { return plain.Ago(s.Created) }},
		{"SHARED WITH", func(s control.Snapshot) string { return strings.Join(s.SharedWith, " ") }},
		{"DESCRIPTION", func(s control.Snapshot) string { return s.Description }},
	}, "no snapshots yet; make one with `snapshot create W NAME`")
}

type snapshotRestore struct {
	snapshotArg
	Workspace string `arg:"" name:"W" help:"REPO+BRANCH for the new workspace, which must not exist yet."`
	Layer     bool   `xor:"layer" help:"From a shared snapshot, also take what its author installed or changed. That runs with your access."`
	NoLayer   bool   `xor:"layer" help:"From your own, leave out what was installed or changed outside the checkout and the home."`
}

func (r snapshotRestore) Run(ctx context.Context, call *Call) error {
	var layer *bool
	if r.Layer || r.NoLayer {
		layer = &r.Layer
	}
	ws, err := call.Control.Snapshots.Restore(ctx, call.Actor, r.Name, r.Workspace, layer, call.visitor())
	if err != nil {
		return err
	}
	return done(call, ws, fmt.Sprintf("Restored as %s. Open it with: ssh %s", ws.Name(), call.destination(ws.Login())))
}

type snapshotShare struct {
	snapshotArg
	User string `arg:"" name:"USER"`
}

func (s snapshotShare) Run(call *Call) error {
	shared, err := call.Control.Snapshots.Share(call.Actor, s.Name, s.User, true)
	if err != nil {
		return err
	}
	call.note("they get the whole checkout, including ignored files such as .env, and what you installed or changed with sudo, but not your home folder, /root, containers or providers")
	return done(call, shared, fmt.Sprintf("%s can now run `snapshot restore %s/%s %s+BRANCH`.", s.User, shared.Owner, shared.Name, shared.Repo))
}

type snapshotUnshare struct {
	snapshotShare
	ignoresYes
}

func (u snapshotUnshare) Run(call *Call) error {
	shared, err := call.Control.Snapshots.Share(call.Actor, u.Name, u.User, false)
	if err != nil {
		return err
	}
	return done(call, shared, fmt.Sprintf("%s can no longer restore %s. They keep the workspaces that they have already restored.", u.User, shared.Name))
}

type snapshotDelete struct {
	snapshotArg
	confirmation
}

func (d snapshotDelete) Run(call *Call) error {
	if err := d.confirm(call, "delete the snapshot "+d.Name); err != nil {
		return err
	}
	deleted, err := call.Control.Snapshots.Delete(call.Actor, d.Name)
	if err != nil {
		return err
	}
	return done(call, deleted, "Deleted "+deleted.Name+".")
}
