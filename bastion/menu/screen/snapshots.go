package screen

import (
	"context"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
	"github.com/postern-ssh/postern/internal/plain"
)

type snapshotsScreen struct {
	*widget.List[control.Snapshot]
	snapshots *control.Snapshots
	directory directory
	me        Viewer
}

// NewSnapshots returns the screen of the snapshots that the viewer can see.
func NewSnapshots(c *control.Control, me Viewer) widget.Page {
	type snapshot = control.Snapshot
	s := &snapshotsScreen{snapshots: c.Snapshots, directory: directory{c.Workspaces, me}, me: me}
	name := func(snap snapshot) string { return snap.Name }
	mine := func(snap snapshot) bool { return snap.Owner == me.User }
	s.List = &widget.List[snapshot]{
		Name: "Snapshots", ID: name, Load: func(context.Context) ([]snapshot, error) { return s.snapshots.List(me.Actor) },
		Columns: []widget.Column[snapshot]{
			{Title: "NAME", Cell: func(snap snapshot) text.Span { return text.Strong.Span(snap.Name) }},
			{Title: "OF", Cell: func(snap snapshot) text.Span { return text.Plain(snap.Repo + "+" + snap.Branch) }},
			{Title: "SIZE", Cell: func(snap snapshot) text.Span { return text.Plain(plain.Size(snap.Size)) }},
			{Title: "MADE", Cell: func(snap snapshot) text.Span { return text.Ago(snap.Created) }, Optional: true},
			{Title: "DESCRIPTION", Cell: func(snap snapshot) text.Span { return text.Faint.Span(snap.Description) }, Optional: true},
		},
		Empty: text.Doc{
			text.Strong.Linef("No snapshots yet"), nil,
			text.Press("n", "to save a workspace, with its uncommitted files."), text.Faint.Linef("You can fork it later, or share its checkout."),
		},
		Detail: widget.Detail[snapshot]{Title: name, Height: 3, Load: widget.Facts(describeSnapshot)},
		Actions: []widget.Action[snapshot]{
			{Key: "enter", Help: "restore", Row: s.restore},
			{Key: "n", Help: "new", Page: s.create},
			{Key: "a", Help: "share", Row: func(snap snapshot) widget.Request { return s.setShared(snap, true) }, When: mine},
			{
				Key: "x", Help: "unshare", Row: func(snap snapshot) widget.Request { return s.setShared(snap, false) },
				When: func(snap snapshot) bool { return mine(snap) && len(snap.SharedWith) > 0 },
			},
			{Key: "d", Help: "delete", Row: s.delete, When: func(snap snapshot) bool { return mine(snap) || me.Admin }},
		},
	}
	return s
}

func describeSnapshot(snap control.Snapshot) text.Doc {
	d := text.Doc{text.Fact("made", text.Timestamp(snap.Created), text.Faint.Span(" · by "+snap.Owner+" · "+snap.Kind))}
	if snap.Description != "" {
		d = append(d, text.Fact("about", text.Plain(snap.Description)))
	}
	if len(snap.SharedWith) > 0 {
		d = append(d, text.Fact("shared", text.Plain(strings.Join(snap.SharedWith, ", "))))
	}
	return d
}

func (s *snapshotsScreen) create() widget.Request {
	of, name, about, archive := s.directory.picker(), widget.NewInput("", "before-the-upgrade"), widget.NewInput("", "optional"), widget.NewToggle(true)
	f := &widget.Form{
		Title: "New snapshot", Verb: "save",
		Fields: []*widget.Field{
			{Name: "Workspace", Editor: of, Check: widget.Required("choose a workspace"), Help: "Its checkout and home folder are saved, with uncommitted and ignored files."},
			{Name: "Name", Editor: name, Check: widget.Required("give it a name"), Help: "Up to 63 letters, digits and ._-"},
			{Name: "Description", Editor: about},
			{Name: "Shareable", Editor: archive, Help: "With no, the cluster takes a volume snapshot if it can, which is faster."},
		},
	}
	f.Submit = func() widget.Operation {
		workspace, spec := of.Value(), control.SnapshotSpec{Name: name.Value(), Description: about.Value(), Archive: archive.On()}
		s.SelectNew()
		return func(ctx context.Context) (string, error) {
			saved, err := s.snapshots.Create(ctx, s.me.Actor, workspace, spec, f.Progress())
			return "Saved " + saved.Name + " (" + plain.Size(saved.Size) + ").", err
		}
	}
	return f
}

func (s *snapshotsScreen) restore(snap control.Snapshot) widget.Request {
	branch := widget.NewInput("", "one that has no workspace of yours yet")
	name := func() string { return joinName(control.WorkspaceName{Repo: snap.Repo}.String(), branch.Value()) }
	help := "A branch of " + snap.Repo + ". Empty means its default branch."
	if snap.Owner != s.me.User {
		help += " " + snap.Owner + "'s git hooks and settings are left out."
		if snap.LayerChanged {
			help += " So are the programs that they installed or changed; `snapshot restore --layer` takes those too."
		}
	}
	f := &widget.Form{
		Title: "Restore " + snap.Name + " as a new workspace", Verb: "restore",
		Fields: []*widget.Field{{Name: "Branch", Editor: branch, Help: help, Check: func(_ string) error { return checkWorkspaceName(name()) }}},
	}
	f.Submit = func() widget.Operation {
		name := name()
		return func(ctx context.Context) (string, error) {
			ws, err := s.snapshots.Restore(ctx, s.me.Actor, snap.Name, name, nil, s.me.visitor(f.Progress()))
			return "Restored as " + ws.Name() + ". Press ] to see it under Workspaces.", err
		}
	}
	return f
}

func (s *snapshotsScreen) setShared(snap control.Snapshot, share bool) widget.Request {
	user := widget.NewInput("", "")
	f := &widget.Form{Title: "Share " + snap.Name, Verb: "share", Fields: []*widget.Field{{
		Name: "User", Editor: user, Check: widget.Required("give a user's name"),
		Help: "They get the whole checkout, with ignored files such as .env, and what you changed with sudo, but not your home folder, /root, containers or providers.",
	}}}
	if !share {
		f.Title, f.Verb, f.Fields[0].Help = "Unshare "+snap.Name, "unshare", "It is shared with: "+strings.Join(snap.SharedWith, ", ")
	}
	f.Submit = func() widget.Operation {
		user := strings.ToLower(user.Value())
		return func(context.Context) (string, error) {
			updated, err := s.snapshots.Share(s.me.Actor, snap.Name, user, share)
			if slices.Contains(updated.SharedWith, user) {
				return user + " can now restore " + snap.Name + ".", err
			}
			return user + " can no longer restore " + snap.Name + ".", err
		}
	}
	return f
}

func (s *snapshotsScreen) delete(snap control.Snapshot) widget.Request {
	return widget.Confirm("Delete the snapshot "+snap.Name+"?", "It is deleted permanently. Workspaces that were restored from it stay.", "delete",
		func(context.Context) (string, error) {
			_, err := s.snapshots.Delete(s.me.Actor, snap.Name)
			return "Deleted " + snap.Name + ".", err
		})
}
