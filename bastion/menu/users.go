package menu

import (
	"context"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/target"
)

func (m *model) users() page {
	type user = control.User
	l := &list[user]{
		m: m, name: "Users", id: func(u user) string { return u.Name },
		load: func() ([]user, error) { return m.Control.Users.List(m.Actor, control.Whole) },
		columns: []column[user]{
			{title: "NAME", cell: func(u user) span { return span{u.Name, strong} }},
			{title: "ADMIN", cell: func(u user) span { return yesNo(u.Admin) }},
			{title: "KEYS", cell: func(u user) span { return number(u.Keys) }},
			{title: "WORKSPACES", cell: func(u user) span { return number(u.Workspaces) }},
			{title: "ADDED", cell: func(u user) span { return ago(u.Created) }, optional: true},
		},
	}
	l.actions = []action[user]{
		{key: "n", does: "new", page: func() { m.newUser(l) }},
		{key: "enter", does: "keys", row: func(u user) { m.push(m.keys(u.Name)) }},
		{key: "d", does: "remove", row: func(u user) {
			m.confirm("Remove the user "+u.Name+"?", "Their sessions end and their providers are deleted. Their workspaces sleep until you delete them.", "remove",
				func(ctx context.Context) (string, error) {
					_, err := m.Control.RemoveUser(ctx, m.Actor, u.Name)
					return "Removed " + u.Name + ".", err
				})
		}},
	}
	return l
}

func (m *model) newUser(l *list[control.User]) {
	name, key, admin := newEntry("", ""), newEntry("", "ssh-ed25519 AAAA…"), newToggle(false)
	m.ask(&form{
		title: "New user", verb: "add",
		fields: []*field{
			{name: "Name", editor: name, help: "What they type before the @.", check: func(name string) error {
				_, err := target.User(name)
				return err
			}},
			{name: "Public key", editor: key, help: keyHelp, check: func(line string) error {
				if line == "" && len(m.Control.Authorities)+len(m.Control.Web.SSO.Proxies) > 0 { // they can use a certificate, or sign in
					return nil
				}
				return checkKey(line)
			}},
			{name: "Admin", editor: admin, help: "Let them manage users, repos and all workspaces."},
		},
		submit: func() operation {
			name, admin, file := name.value(), admin.on(), []byte(key.value())
			l.want = l.newcomer()
			return func(context.Context) (string, error) {
				user, err := m.Control.AddUser(m.Actor, name, admin, file)
				if user.Workspaces > 0 {
					return "Added " + user.Name + ", who takes over the workspaces of an earlier user of that name. If they are someone else, delete those now.", err
				}
				return "Added " + user.Name + ", who can log in with: " + m.sshLine(user.Name), err
			}
		},
	})
}
