package menu

import (
	"context"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
)

const day = 24 * time.Hour

var lifetimes = map[string]time.Duration{"1h": time.Hour, "1d": day, "7d": 7 * day, "30d": 30 * day, "90d": 90 * day}

func (m *model) tokens() page {
	type token = control.Token
	l := &list[token]{
		m: m, name: "Tokens", id: func(t token) string { return t.ID },
		load: func() ([]token, error) { return m.Control.Tokens.List(m.Actor) },
		columns: []column[token]{
			{title: "NAME", cell: func(t token) span { return span{t.Name, strong} }},
			{title: "USER", cell: func(t token) span { return text(t.User) }},
			{title: "KIND", cell: func(t token) span { return text(string(t.Kind)) }},
			{title: "EXPIRES", cell: func(t token) span { return stamp(t.Expires) }},
			{title: "ID", cell: func(t token) span { return span{t.ID, faint} }, optional: true},
		},
		empty: doc{say(strong, "No tokens"), nil, press("n", "to make one for the API, or for a tunnel where port 22 is closed.")},
	}
	l.actions = []action[token]{
		{key: "n", does: "new", page: func() { m.newToken(l) }},
		{key: "d", does: "revoke", row: func(t token) {
			m.confirm("Revoke the token "+t.ID+"?", "Its streams and tunnels end, and so do the tokens that it made.", "revoke",
				func(context.Context) (string, error) {
					_, err := m.Control.RevokeToken(m.Actor, t.ID)
					return "Revoked the token " + t.ID + ".", err
				})
		}},
	}
	return l
}

func (m *model) newToken(l *list[control.Token]) {
	name, lasts := newEntry("", "optional"), newOptions("1d", "1h", "1d", "7d", "30d", "90d")
	kind, where := newOptions("", string(control.APIToken), string(control.TunnelToken)), newPicker("", "You have no workspaces yet.")
	forAPI := func() bool { return kind.value() == string(control.APIToken) }
	var made control.NewToken
	f := &form{
		title: "New token", verb: "create",
		fields: []*field{
			{name: "Name", editor: name, help: "A note for the list."},
			{name: "Lasts", editor: lasts},
			{name: "Kind", editor: kind, help: "An API token can do what you can. A tunnel token opens SSH to one workspace, and nothing else."},
			{name: "Workspace", editor: where, hidden: forAPI, check: required("choose a workspace")},
		},
		submit: func() operation {
			spec := control.TokenSpec{Name: name.value(), TTL: new(lifetimes[lasts.value()])}
			if !forAPI() {
				spec.Tunnel = new(where.value())
			}
			l.want = l.newcomer()
			return func(context.Context) (_ string, err error) {
				made, err = m.Control.CreateToken(m.Actor, spec)
				return "", err
			}
		},
		done: func() {
			m.open(&clipboard{
				m: m, title: "Your new token", about: say(warn, "It is shown only now, and lasts until %s.", stamp(made.Expires).text),
				lines: []choice{{"token", made.Secret}},
			})
		},
	}
	m.ask(f)
	where.fill(f, m.ownWorkspaces)
}
