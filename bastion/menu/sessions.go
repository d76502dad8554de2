package menu

import (
	"context"

	"github.com/postern-ssh/postern/bastion/control"
)

func placeOf(s control.Session) span {
	if s.Workspace == "" {
		return span{"the gateway", faint}
	}
	return span{s.Repo + "+" + s.Branch, strong}
}

func (m *model) sessions() page {
	type session = control.Session
	return &list[session]{
		m: m, name: "Sessions", id: func(s session) string { return s.ID },
		load: func() ([]session, error) { return m.Control.Sessions.List(m.Actor) },
		columns: []column[session]{
			{title: "USER", cell: func(s session) span { return text(s.User) }},
			{title: "IN", cell: placeOf},
			{title: "FROM", cell: func(s session) span { return text(s.Client) }},
			{title: "STARTED", cell: func(s session) span { return ago(s.Started) }},
			{title: "ID", cell: func(s session) span { return span{s.ID, faint} }, optional: true},
		},
		empty:   doc{say(strong, "No sessions but this one"), nil, say(normal, "Each ssh, scp or IDE connection shows here while it lasts. Try:"), say(faint, "%s", m.sshLine(m.me.User+"+REPO"))},
		caption: func(s session) string { return "Session " + s.ID }, detailRows: 4,
		sections: []section[session]{facts(func(s session) doc {
			return doc{fact("in", placeOf(s)), fact("from", text(s.Client)), fact("key", text(s.Fingerprint)), fact("started", stamp(s.Started))}
		})},
		actions: []action[session]{{key: "d", does: "kill", row: func(s session) {
			m.confirm("Kill the session "+s.ID+"?", s.User+"'s connection to "+placeOf(s).text+" ends, with the shells and transfers in it.", "kill",
				func(context.Context) (string, error) {
					return "Ended the session " + s.ID + ".", m.Control.KillSession(m.Actor, s.ID)
				})
		}}},
	}
}
