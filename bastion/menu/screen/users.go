package screen

import (
	"context"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

type usersScreen struct {
	*widget.List[control.User]
	users *control.Users
	me    Viewer
}

// NewUsers returns the screen of all users.
func NewUsers(c *control.Control, me Viewer) widget.Page {
	type user = control.User
	s := &usersScreen{users: c.Users, me: me}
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
		},
	}
	return s
}

func (s *usersScreen) add() widget.Request {
	name, key, admin := widget.NewInput("", ""), widget.NewInput("", "ssh-ed25519 AAAA…"), widget.NewToggle(false)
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
			return func(context.Context) (string, error) {
				user, err := s.users.Add(s.me.Actor, name, admin, file)
				if user.Workspaces > 0 {
					return "Added " + user.Name + ", who takes over the workspaces of an earlier user of that name. If they are someone else, delete those now.", err
				}
				return "Added " + user.Name + ", who can log in with: " + s.me.sshCommand(user.Name), err
			}
		},
	}
}

func (s *usersScreen) remove(u control.User) widget.Request {
	return widget.Confirm("Remove the user "+u.Name+"?", "Their sessions end and their providers are deleted. Their workspaces sleep until you delete them.", "remove",
		func(ctx context.Context) (string, error) {
			_, err := s.users.Remove(ctx, s.me.Actor, u.Name)
			return "Removed " + u.Name + ".", err
		})
}
