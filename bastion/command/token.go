package command

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
)

type tokenCommands struct {
	Create tokenCreate `cmd:"" help:"Print a new token for the API, or for a tunnel."`
	List   tokenList   `cmd:"" help:"List your tokens; for an admin, everyone's."`
	Revoke tokenRevoke `cmd:"" help:"Revoke a token and the tokens that it created, and close its streams and tunnels."`
}

// lifetime is a duration that may also be given in days.
type lifetime time.Duration

func (l *lifetime) UnmarshalText(text []byte) error {
	span := string(text)
	if number, ok := strings.CutSuffix(span, "d"); ok {
		if days, err := strconv.ParseUint(number, 10, 16); err == nil {
			span = fmt.Sprint(24*days, "h")
		}
	}
	parsed, err := time.ParseDuration(span)
	if *l = lifetime(parsed); err != nil {
		return fmt.Errorf("%q is not a time such as 90m, 12h or 30d", text)
	}
	return nil
}

type tokenCreate struct {
	Name   string    `arg:"" optional:"" name:"NAME" help:"A label to show in token list."`
	TTL    *lifetime `name:"ttl" placeholder:"TIME" help:"How long it lasts, such as 90m or 30d (default: 24h)."`
	Tunnel *string   `placeholder:"W" help:"Make a tunnel token, which works only for SSH over HTTP to this workspace."`
}

func (c tokenCreate) Run(call *Call) error {
	token, err := call.Control.Tokens.Create(call.Actor, control.TokenSpec{Name: c.Name, TTL: (*time.Duration)(c.TTL), Tunnel: c.Tunnel})
	if err != nil {
		return err
	}
	if !call.json {
		call.note("the token %s lasts until %s, and is shown only now", token.ID, stamp(token.Expires))
		if token.Kind == control.TunnelToken {
			call.note("save it in a file, then run: ssh -o ProxyCommand='postern tunnel --token-file FILE https://GATEWAY %s' %s@GATEWAY", token.Workspace, token.User)
		}
	}
	return done(call, token, token.Secret)
}

type tokenList struct{}

func (tokenList) Run(call *Call) error {
	tokens, err := call.Control.Tokens.List(call.Actor)
	if err != nil {
		return err
	}
	return list(call, tokens, []column[control.Token]{
		{"ID", func(t control.Token) string { return t.ID }},
		{"USER", func(t control.Token) string { return t.User }},
		{"NAME", func(t control.Token) string { return t.Name }},
		{"KIND", func(t control.Token) string { return string(t.Kind) }},
		{"WORKSPACE", func(t control.Token) string { return t.Workspace }},
		{"CREATED", func(t control.Token) string { return plain.Ago(t.Created) }},
		{"LAST USED", func(t control.Token) string { return plain.Ago(t.LastUsed) }},
		{"EXPIRES", func(t control.Token) string { return stamp(t.Expires) }},
	}, "no tokens; make one with `token create`")
}

type tokenRevoke struct {
	ID string `arg:"" name:"ID" help:"As token list shows it."`
	question
}

func (r tokenRevoke) Run(call *Call) error {
	// The argument may be a whole token, so the question does not repeat it.
	if err := r.ask(call, "revoke that token and those that it created, and end their streams and tunnels"); err != nil {
		return err
	}
	token, err := call.Control.Tokens.Revoke(call.Actor, r.ID)
	if err != nil {
		return err
	}
	return done(call, token, "Revoked the token "+token.ID+".")
}
