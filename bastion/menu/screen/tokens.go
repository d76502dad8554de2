package screen

import (
	"context"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

const day = 24 * time.Hour

var lifetimes = map[string]time.Duration{"1h": time.Hour, "1d": day, "7d": 7 * day, "30d": 30 * day, "90d": 90 * day}

type tokensScreen struct {
	*widget.List[control.Token]
	tokens    *control.Tokens
	directory directory
	me        Viewer
}

// NewTokens returns the screen of the tokens that the viewer can see.
func NewTokens(c *control.Control, me Viewer) widget.Page {
	type token = control.Token
	s := &tokensScreen{tokens: c.Tokens, directory: directory{c.Workspaces, me}, me: me}
	s.List = &widget.List[token]{
		Name: "Tokens", ID: func(t token) string { return t.ID },
		Load: func(context.Context) ([]token, error) { return s.tokens.List(me.Actor) },
		Columns: []widget.Column[token]{
			{Title: "NAME", Cell: func(t token) text.Span { return text.Strong.Span(t.Name) }},
			{Title: "USER", Cell: func(t token) text.Span { return text.Plain(t.User) }},
			{Title: "KIND", Cell: func(t token) text.Span { return text.Plain(string(t.Kind)) }},
			{Title: "EXPIRES", Cell: func(t token) text.Span { return text.Timestamp(t.Expires) }},
			{Title: "USED", Cell: func(t token) text.Span { return text.Ago(t.LastUsed) }, Optional: true},
			{Title: "ID", Cell: func(t token) text.Span { return text.Faint.Span(t.ID) }, Optional: true},
		},
		Empty:   text.Doc{text.Strong.Linef("No tokens"), nil, text.Press("n", "to create one for the API, or for a tunnel where port 22 is blocked.")},
		Actions: []widget.Action[token]{{Key: "n", Help: "new", Page: s.create}, {Key: "d", Help: "revoke", Row: s.revoke}},
	}
	return s
}

func (s *tokensScreen) create() widget.Request {
	name, lifetime := widget.NewInput("", "optional"), widget.NewOptions("1d", "1h", "1d", "7d", "30d", "90d")
	kind, where := widget.NewOptions("", string(control.APIToken), string(control.TunnelToken)), s.directory.picker()
	forAPI := func() bool { return kind.Value() == string(control.APIToken) }
	var created control.NewToken
	return &widget.Form{
		Title: "New token", Verb: "create",
		Fields: []*widget.Field{
			{Name: "Name", Editor: name, Help: "A note for the list."},
			{Name: "Valid for", Editor: lifetime},
			{Name: "Kind", Editor: kind, Help: "An API token can do what you can. A tunnel token opens SSH to one workspace, and nothing else."},
			{Name: "Workspace", Editor: where, Hidden: forAPI, Check: widget.Required("choose a workspace")},
		},
		Submit: func() widget.Operation {
			spec := control.TokenSpec{Name: name.Value(), TTL: new(lifetimes[lifetime.Value()])}
			if !forAPI() {
				spec.Tunnel = new(where.Value())
			}
			s.SelectNew()
			return func(context.Context) (_ string, err error) {
				created, err = s.tokens.Create(s.me.Actor, spec)
				return "", err
			}
		},
		Done: func() widget.Request {
			return &widget.Clipboard{
				Title: "Your new token", About: text.Warn.Linef("It is shown only now, and is valid until %s.", text.Timestamp(created.Expires).Text),
				Lines: []widget.Snippet{{Name: "token", Value: created.Secret}},
			}
		},
	}
}

func (s *tokensScreen) revoke(t control.Token) widget.Request {
	return widget.Confirm("Revoke the token "+t.ID+"?", "Its streams and tunnels end, and the tokens that it created are revoked too.", "revoke",
		func(context.Context) (string, error) {
			_, err := s.tokens.Revoke(s.me.Actor, t.ID)
			return "Revoked the token " + t.ID + ".", err
		})
}
