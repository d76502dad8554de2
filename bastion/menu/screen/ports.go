package screen

import (
	"cmp"
	"context"
	"io"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

var (
	audienceTones = map[control.Audience]text.Tone{control.AudienceOwner: text.Faint, control.AudienceUsers: text.Normal, control.AudiencePublic: text.Warn}
	ideTones      = map[control.IDEState]text.Tone{control.IDEOff: text.Faint, control.IDEReady: text.Good, control.IDEFailed: text.Bad}
)

// portsScreen lists the ports of one workspace, under the state of its IDE.
type portsScreen struct {
	*widget.List[control.Port]
	ports *control.Ports
	ides  *control.IDEs
	ws    control.Workspace
	me    Viewer
}

func newPorts(c *control.Control, me Viewer, ws control.Workspace) widget.Page {
	type port = control.Port
	s := &portsScreen{ports: c.Ports, ides: c.IDEs, ws: ws, me: me}
	s.List = &widget.List[port]{
		Name: "Ports of " + me.nameOf(ws), Polled: true, ID: func(p port) string { return string(p.Name) }, Banner: s.describeIDE,
		Load: func(context.Context) ([]port, error) { return s.ports.List(me.Actor, ws.ID) },
		Columns: []widget.Column[port]{
			{Title: "PORT", Cell: func(p port) text.Span { return text.Strong.Span(string(p.Name)) }},
			{Title: "LABEL", Cell: func(p port) text.Span { return text.Plain(p.Label) }},
			{Title: "LISTENING", Cell: func(p port) text.Span {
				if p.Port == 0 {
					return text.Span{}
				}
				return text.Plain(cmp.Or(p.Program, text.YesNo(p.Listening).Text))
			}},
			{Title: "ACCESS", Cell: func(p port) text.Span { return audienceTones[p.Access].Span(string(p.Access)) }},
		},
		Empty: text.Doc{
			text.Strong.Linef("Nothing is listening"), nil,
			text.Normal.Linef("A server that you start in the workspace shows here, with its address."), text.Press("i", "for VS Code in your browser."),
		},
		Detail: widget.Detail[port]{Title: func(p port) string { return cmp.Or(p.Label, "Port "+string(p.Name)) }, Height: 2, Load: widget.Facts(describePort)},
		Actions: []widget.Action[port]{
			{Key: "enter", Help: "sign-in link", Row: s.signInLink, When: func(port) bool { return me.owns(ws) }},
			{Key: "i", Help: "IDE", Page: s.openIDE},
			{Key: "a", Help: "share", Row: s.share, When: func(p port) bool { return me.owns(ws) && p.Port != 0 }},
			{Key: "x", Help: "unshare", Row: s.unshare, When: func(p port) bool { return p.Access != control.AudienceOwner }},
			{Key: "s", Help: "stop the IDE", Page: s.stopIDE},
		},
	}
	if ws.Phase.Stopped() {
		s.Empty = text.Doc{text.Strong.Linef("The workspace is asleep"), nil, text.Press("esc", "to go back, and then w to wake it.")}
	}
	return s
}

func describePort(p control.Port) text.Doc {
	d := text.Doc{text.Fact("address", text.Plain(p.URL))}
	if p.WantsPublic && p.Access != control.AudiencePublic {
		d = append(d, text.Fact("repo", text.Warn.Span("asks for this port to be public; press a if you agree")))
	}
	return d
}

func (s *portsScreen) describeIDE(ctx context.Context) (text.Doc, error) {
	ctx, cancel := context.WithTimeout(ctx, sandboxTimeout)
	defer cancel()
	ide, err := s.ides.Get(ctx, s.me.Actor, s.ws.ID)
	state := text.Fact("IDE", ideTones[ide.State].Span(string(ide.State)))
	if ide.Reason != "" {
		state = append(state, text.Faint.Span(" · "+ide.Reason))
	}
	return text.Doc{state}, err
}

func (s *portsScreen) signInLink(p control.Port) widget.Request {
	return showLink("Making a link", func(context.Context) (control.Link, []string, error) {
		link, err := s.ports.Link(s.me.Actor, s.ws.ID, string(p.Name))
		return link, nil, err
	})
}

func (s *portsScreen) openIDE() widget.Request {
	return showLink("Starting the IDE", func(ctx context.Context) (control.Link, []string, error) {
		ide, err := s.ides.Open(ctx, s.me.Actor, s.ws.ID, s.me.visitor(io.Discard))
		return ide.Link, ide.Notices, err
	})
}

func showLink(doing string, create func(context.Context) (link control.Link, notices []string, err error)) widget.Request {
	return widget.Batch{widget.Doing(doing), widget.Job(func(ctx context.Context) (*widget.Clipboard, error) {
		link, notices, err := create(ctx)
		about := text.Warn.Linef("The link signs a browser in as you. It works once, until %s. Do not share it.", text.Timestamp(link.Expires).Text)
		for _, notice := range notices {
			about = append(about, text.Faint.Span(" "+notice+"."))
		}
		return &widget.Clipboard{
			Title: "Open it in your browser", About: about, Verbatim: true,
			Lines: []widget.Snippet{{Name: "link", Value: link.URL}, {Name: "address", Value: link.Address}},
		}, err
	}, func(links *widget.Clipboard, err error) widget.Request {
		if err != nil {
			return widget.Report("", err)
		}
		return widget.Batch{widget.Notice(nil), widget.Offer{Dialog: links, Otherwise: widget.Report("It is ready. Press the key again for its link.", nil)}}
	})}
}

func (s *portsScreen) stopIDE() widget.Request {
	return widget.Confirm("Stop the IDE of "+s.me.nameOf(s.ws)+"?", "Its terminals end. Files, settings and extensions stay.", "stop",
		func(ctx context.Context) (string, error) {
			_, err := s.ides.Stop(ctx, s.me.Actor, s.ws.ID)
			return "The IDE is off.", err
		})
}

func (s *portsScreen) share(p control.Port) widget.Request {
	with := widget.NewOptions("", "users", "public")
	return &widget.Form{
		Title: "Share port " + string(p.Name), Verb: "share",
		Fields: []*widget.Field{{Name: "With", Editor: with, Help: "Every user who has signed in, or anyone who can reach the gateway."}},
		Ask: func() string {
			if with.Value() == "public" {
				return "Anyone who can reach the gateway can open this port, without signing in."
			}
			return "Every user can open this port."
		},
		Submit: func() widget.Operation {
			public := with.Value() == "public"
			return func(context.Context) (string, error) {
				shared, err := s.ports.Share(s.me.Actor, s.ws.ID, string(p.Name), public)
				return "Shared: " + shared.URL, err
			}
		},
	}
}

func (s *portsScreen) unshare(p control.Port) widget.Request {
	return widget.Do("Unsharing", func(context.Context) (string, error) {
		_, err := s.ports.Unshare(s.me.Actor, s.ws.ID, string(p.Name))
		return "Port " + string(p.Name) + " is private.", err
	})
}
