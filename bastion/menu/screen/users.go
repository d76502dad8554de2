package screen

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

type usersScreen struct {
	*widget.List[control.User]
	users     *control.Users
	snapshots *control.Snapshots
	directory directory
	me        Viewer
}

// NewUsers returns the screen of all users.
func NewUsers(c *control.Control, me Viewer) widget.Page {
	type user = control.User
	s := &usersScreen{users: c.Users, snapshots: c.Snapshots, directory: directory{c.Workspaces, me}, me: me}
	s.List = &widget.List[user]{
		Name: "Users", ID: func(u user) string { return u.Name },
		Load: func(context.Context) ([]user, error) { return s.users.List(me.Actor, control.Whole) },
		Columns: []widget.Column[user]{
			{Title: "NAME", Cell: func(u user) text.Span { return text.Strong.Span(u.Name) }},
			{Title: "ADMIN", Cell: func(u user) text.Span { return text.YesNo(u.Admin) }},
			{Title: "KEYS", Cell: func(u user) text.Span { return text.Number(u.Keys) }},
			{Title: "WORKSPACES", Cell: func(u user) text.Span { return text.Number(u.Workspaces) }},
			{Title: "ADDED", Cell: func(u user) text.Span { return text.Ago(u.Created) }, Optional: true},
		},
		Actions: []widget.Action[user]{
			{Key: "n", Help: "new", Page: s.add},
			{Key: "enter", Help: "keys", Row: func(u user) widget.Request { return NewKeys(c, me, u.Name) }},
			{Key: "d", Help: "remove", Row: s.remove},
			{Key: "t", Help: "take over", Row: s.takeOver},
		},
	}
	return s
}

func (s *usersScreen) add() widget.Request {
	name, key, admin := widget.NewInput("", ""), widget.NewInput("", "ssh-ed25519 AAAA…"), widget.NewToggle(false)
	var added control.User
	return &widget.Form{
		Title: "New user", Verb: "add",
		Fields: []*widget.Field{
			{Name: "Name", Editor: name, Check: control.CheckUserName, Help: "What they type before the @."},
			{Name: "Public key", Editor: key, Help: keyHelp, Check: func(value string) error {
				if value == "" && s.users.KeyOptional() {
					return nil
				}
				return checkKey(value)
			}},
			{Name: "Admin", Editor: admin, Help: "Let them manage users, repos and all workspaces."},
		},
		Submit: func() widget.Operation {
			name, admin, file := name.Value(), admin.On(), []byte(key.Value())
			s.SelectNew()
			return func(context.Context) (_ string, err error) {
				added, err = s.users.Add(s.me.Actor, name, admin, file)
				return "Added " + added.Name + ", who can log in with: " + s.me.sshCommand(added.Name), err
			}
		},
		Done: func() widget.Request { return showWarnings("Added "+added.Name, added.Warnings) },
	}
}

func (s *usersScreen) remove(u control.User) widget.Request {
	return widget.Confirm("Remove the user "+u.Name+"?", "Their sessions end and their providers are deleted. Their workspaces sleep until you delete or transfer them.", "remove",
		func(ctx context.Context) (string, error) {
			removed, err := s.users.Remove(ctx, s.me.Actor, u.Name)
			return "Removed " + u.Name + "." + control.Warnings(removed.Warnings), err
		})
}

// removedOwners lists those who own workspaces or snapshots, and are not users.
func (s *usersScreen) removedOwners(ctx context.Context) (choices []widget.Choice, err error) {
	workspaces, workspacesErr := s.directory.visible(ctx)
	snapshots, snapshotsErr := s.snapshots.List(s.me.Actor)
	users, err := s.users.List(s.me.Actor, control.Whole)
	owners := map[string]bool{}
	for _, ws := range workspaces {
		owners[ws.User] = true
	}
	for _, snapshot := range snapshots {
		owners[snapshot.Owner] = true
	}
	for _, user := range users {
		delete(owners, user.Name)
	}
	for _, owner := range slices.Sorted(maps.Keys(owners)) {
		choices = append(choices, widget.Choice{Value: owner})
	}
	return choices, errors.Join(workspacesErr, snapshotsErr, err)
}

func (s *usersScreen) takeOver(u control.User) widget.Request {
	from := &widget.Picker{Load: s.removedOwners, Empty: "No removed user has left workspaces or snapshots."}
	return &widget.Form{
		Title: "Give " + u.Name + " what a removed user left", Verb: "transfer",
		Fields: []*widget.Field{{Name: "Removed user", Editor: from, Check: widget.Required("choose a removed user")}},
		Ask: func() string {
			return u.Name + " gets the workspaces and snapshots of " + from.Value() + ", with all that is in their home folders."
		},
		Submit: func() widget.Operation {
			from := from.Value()
			return func(ctx context.Context) (string, error) {
				transfer, err := s.users.Transfer(ctx, s.me.Actor, from, u.Name)
				return transfer.Summary() + control.Warnings(transfer.Warnings), err
			}
		},
	}
}

// showWarnings opens a dialog, unless there are none.
func showWarnings(title string, warnings []string) widget.Request {
	if len(warnings) == 0 {
		return nil
	}
	sheet := &widget.Sheet{Title: title}
	for _, warning := range warnings {
		sheet.Warn(warning)
	}
	return sheet
}
