package screen

import (
	"context"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

type sessionsScreen struct {
	*widget.List[control.Session]
	sessions *control.Sessions
	me       Viewer
}

// NewSessions returns the screen of the other sessions that the viewer can see.
func NewSessions(c *control.Control, me Viewer) widget.Page {
	type session = control.Session
	s := &sessionsScreen{sessions: c.Sessions, me: me}
	s.List = &widget.List[session]{
		Name: "Sessions", ID: func(s session) string { return s.ID },
		Load: func(context.Context) ([]session, error) { return s.sessions.List(me.Actor) },
		Columns: []widget.Column[session]{
			{Title: "USER", Cell: func(s session) text.Span { return text.Plain(s.User) }},
			{Title: "IN", Cell: placeOf},
			{Title: "FROM", Cell: func(s session) text.Span { return text.Plain(s.Client) }},
			{Title: "STARTED", Cell: func(s session) text.Span { return text.Ago(s.Started) }},
			{Title: "ID", Cell: func(s session) text.Span { return text.Faint.Span(s.ID) }, Optional: true},
		},
		Empty: text.Doc{
			text.Strong.Linef("No sessions but this one"), nil,
			text.Normal.Linef("Each ssh, scp or IDE connection shows here while it lasts. Try:"), text.Faint.Linef("%s", me.sshCommand(me.User+"+REPO")),
		},
		Detail:  widget.Detail[session]{Title: func(s session) string { return "Session " + s.ID }, Height: 4, Load: widget.Facts(describeSession)},
		Actions: []widget.Action[session]{{Key: "d", Help: "kill", Row: s.kill}},
	}
	return s
}

func placeOf(s control.Session) text.Span {
	if s.Workspace == "" {
		return text.Faint.Span("the gateway")
	}
	return text.Strong.Span(s.Repo + "+" + s.Branch)
}

func describeSession(s control.Session) text.Doc {
	return text.Doc{text.Fact("in", placeOf(s)), text.Fact("from", text.Plain(s.Client)), text.Fact("key", text.Plain(s.Fingerprint)), text.Fact("started", text.Timestamp(s.Started))}
}

func (s *sessionsScreen) kill(session control.Session) widget.Request {
	consequence := session.User + "'s connection to " + placeOf(session).Text + " ends, with the shells and transfers in it."
	return widget.Confirm("Kill the session "+session.ID+"?", consequence, "kill", func(context.Context) (string, error) {
		return "Ended the session " + session.ID + ".", s.sessions.Kill(s.me.Actor, session.ID)
	})
}
