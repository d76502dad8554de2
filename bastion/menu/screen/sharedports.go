package screen

import (
	"cmp"
	"context"
	"strconv"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

// NewSharedPorts returns the screen of the ports that other users share with the viewer.
func NewSharedPorts(c *control.Control, me Viewer) widget.Page {
	type port = control.SharedPort
	number := func(p port) string { return strconv.Itoa(int(p.Port)) }
	return &widget.List[port]{
		Name: "Shared ports", ID: func(p port) string { return p.URL },
		Load: func(context.Context) ([]port, error) { return c.Ports.Shared(me.Actor) },
		Columns: []widget.Column[port]{
			{Title: "USER", Cell: func(p port) text.Span { return text.Strong.Span(p.User) }},
			{Title: "WORKSPACE", Cell: func(p port) text.Span { return text.Plain(p.Repo + "+" + p.Branch) }},
			{Title: "PORT", Cell: func(p port) text.Span { return text.Plain(number(p)) }},
			{Title: "LABEL", Cell: func(p port) text.Span { return text.Plain(p.Label) }, Optional: true},
			{Title: "PHASE", Cell: func(p port) text.Span { return phaseOf(control.Workspace{Phase: p.Phase}) }, Optional: true},
		},
		Empty: text.Doc{
			text.Strong.Linef("No other user shares a port with you"), nil,
			text.Faint.Linef("To share one of your own, press p on its workspace."),
		},
		Detail: widget.Detail[port]{
			Title: func(p port) string { return cmp.Or(p.Label, "Port "+number(p)) }, Height: 1,
			Load: widget.Facts(func(p port) text.Doc { return text.Doc{text.Fact("address", text.Plain(p.URL))} }),
		},
		Actions: []widget.Action[port]{{Key: "enter", Help: "sign-in link", Row: func(p port) widget.Request {
			return showLink("Making a link", func(context.Context) (control.Link, []string, error) {
				link, err := c.Ports.Link(me.Actor, p.URL, "")
				return link, nil, err
			})
		}}},
	}
}
