package menu

import (
	"context"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/plain"
)

func (m *model) snapshots() page {
	type snapshot = control.Snapshot
	own := func(s snapshot) bool { return s.Owner == m.me.User }
	l := &list[snapshot]{
		m: m, name: "Snapshots", id: func(s snapshot) string { return s.Name },
		load: func() ([]snapshot, error) { return m.Control.Snapshots.List(m.Actor) },
		columns: []column[snapshot]{
			{title: "NAME", cell: func(s snapshot) span { return span{s.Name, strong} }},
			{title: "OF", cell: func(s snapshot) span { return text(s.Repo + "+" + s.Branch) }},
			{title: "SIZE", cell: func(s snapshot) span { return text(plain.Size(s.Size)) }},
			{title: "MADE", cell: func(s snapshot) span { return ago(s.Created) }, optional: true},
			{title: "DESCRIPTION", cell: func(s snapshot) span { return span{s.Description, faint} }, optional: true},
		},
		empty:   doc{say(strong, "No snapshots yet"), nil, press("n", "to save a workspace, with its uncommitted files."), say(faint, "You can fork it later, or share its checkout.")},
		caption: func(s snapshot) string { return s.Name }, detailRows: 3,
		sections: []section[snapshot]{facts(func(s snapshot) doc {
			d := doc{fact("made", stamp(s.Created), span{" · by " + s.Owner + " · " + s.Kind, faint})}
			if s.Description != "" {
				d = append(d, fact("about", text(s.Description)))
			}
			if len(s.SharedWith) > 0 {
				d = append(d, fact("shared", text(strings.Join(s.SharedWith, ", "))))
			}
			return d
		})},
	}
	l.actions = []action[snapshot]{
		{key: "enter", does: "restore", row: m.restoreSnapshot},
		{key: "n", does: "new", page: func() { m.newSnapshot(l) }},
		{key: "a", does: "share", row: func(s snapshot) { m.shareSnapshot(s, true) }, offered: own},
		{key: "x", does: "unshare", row: func(s snapshot) { m.shareSnapshot(s, false) }, offered: func(s snapshot) bool { return own(s) && len(s.SharedWith) > 0 }},
		{key: "d", does: "delete", offered: func(s snapshot) bool { return own(s) || m.me.Admin }, row: func(s snapshot) {
			m.confirm("Delete the snapshot "+s.Name+"?", "It is gone for good. Workspaces that were restored from it stay.", "delete", func(context.Context) (string, error) {
				_, err := m.Control.DeleteSnapshot(m.Actor, s.Name)
				return "Deleted " + s.Name + ".", err
			})
		}},
	}
	return l
}

func (m *model) newSnapshot(l *list[control.Snapshot]) {
	of, name, about, archive := newPicker("", "You have no workspaces yet."), newEntry("", "before-the-upgrade"), newEntry("", "optional"), newToggle(true)
	f := &form{
		title: "New snapshot", verb: "save",
		fields: []*field{
			{name: "Workspace", editor: of, check: required("choose a workspace"), help: "Its checkout and home are saved, with uncommitted and ignored files."},
			{name: "Name", editor: name, check: required("give it a name"), help: "Up to 63 letters, digits and ._-"},
			{name: "Description", editor: about},
			{name: "Shareable", editor: archive, help: "If not, the cluster's own storage takes it where it can, which is faster."},
		},
	}
	f.submit = func() operation {
		workspace, spec := of.value(), control.SnapshotSpec{Name: name.value(), Description: about.value(), Archive: archive.on()}
		l.want = l.newcomer()
		return func(ctx context.Context) (string, error) {
			made, err := m.Control.CreateSnapshot(ctx, m.Actor, workspace, spec, f.visitor().Progress)
			return "Saved " + made.Name + " (" + plain.Size(made.Size) + ").", err
		}
	}
	m.ask(f)
	of.fill(f, m.ownWorkspaces)
}

func (m *model) restoreSnapshot(s control.Snapshot) {
	branch := newEntry("", "one that you have no workspace of")
	name := func(branch string) string { return joinName(target.Workspace{Repo: s.Repo}.String(), branch) }
	f := &form{
		title: "Restore " + s.Name + " as a new workspace", verb: "restore",
		fields: []*field{{name: "Branch", editor: branch, help: "Of " + s.Repo + ". Empty means its default branch.", check: func(branch string) error {
			_, err := target.ParseWorkspace(name(branch))
			return err
		}}},
	}
	if s.Owner != m.me.User {
		f.fields[0].help += " " + s.Owner + "'s git hooks and settings are left out."
	}
	f.submit = func() operation {
		name := name(branch.value())
		return func(ctx context.Context) (string, error) {
			ws, err := m.Control.RestoreSnapshot(ctx, m.Actor, s.Name, name, f.visitor())
			return "Restored as " + ws.Name() + ". Press ] to see it under Workspaces.", err
		}
	}
	m.ask(f)
}

// shareSnapshot also unshares.
func (m *model) shareSnapshot(s control.Snapshot, share bool) {
	user := newEntry("", "")
	f := &form{title: "Share " + s.Name, verb: "share", fields: []*field{{
		name: "User", editor: user, check: required("give a user's name"), help: "They get all of the checkout, with ignored files such as .env, and nothing of your home or providers.",
	}}}
	if !share {
		f.title, f.verb, f.fields[0].help = "Unshare "+s.Name, "unshare", "It is shared with: "+strings.Join(s.SharedWith, ", ")
	}
	f.submit = func() operation {
		user := strings.ToLower(user.value())
		return func(context.Context) (string, error) {
			now, err := m.Control.ShareSnapshot(m.Actor, s.Name, user, share)
			if slices.Contains(now.SharedWith, user) {
				return user + " can now restore " + s.Name + ".", err
			}
			return user + " can no longer restore " + s.Name + ".", err
		}
	}
	m.ask(f)
}
