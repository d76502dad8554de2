package menu

import (
	"cmp"
	"context"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

var (
	audiences = map[store.Audience]tone{store.OwnerOnly: faint, store.AllUsers: normal, store.Public: warn}
	ideStates = map[protocol.IDEState]tone{protocol.IDEOff: faint, protocol.IDEReady: good, protocol.IDEFailed: bad}
)

func (m *model) ports(ws control.Workspace) page {
	type port = control.Port
	return &list[port]{
		m: m, name: "Ports of " + m.nameOf(ws), polled: true, id: func(p port) string { return string(p.Name) },
		load:   func() ([]port, error) { return m.Control.Ports.List(m.Actor, ws.ID) },
		banner: func() doc { return m.ideFacts(ws) },
		columns: []column[port]{
			{title: "PORT", cell: func(p port) span { return span{string(p.Name), strong} }},
			{title: "LABEL", cell: func(p port) span { return text(p.Label) }},
			{title: "LISTENING", cell: func(p port) span {
				if p.Port == 0 {
					return span{}
				}
				return text(cmp.Or(p.Program, yesNo(p.Listening).text))
			}},
			{title: "ACCESS", cell: func(p port) span { return span{string(p.Access), audiences[p.Access]} }},
		},
		empty:   doc{say(strong, "Nothing listens"), nil, say(normal, "A server that you start in the workspace shows here, with its address."), press("i", "for VS Code in your browser.")},
		caption: func(p port) string { return cmp.Or(p.Label, "Port "+string(p.Name)) }, detailRows: 2,
		sections: []section[port]{facts(func(p port) doc {
			d := doc{fact("address", text(p.URL))}
			if p.WantsPublic && p.Access != store.Public {
				d = append(d, fact("repo", span{"it would have this port public; press a if you agree", warn}))
			}
			return d
		})},
		actions: []action[port]{
			{key: "enter", does: "sign-in link", offered: func(port) bool { return m.owns(ws) }, row: func(p port) {
				m.showLink("Making a link", func(context.Context) (control.Link, []string, error) {
					made, err := m.Control.PortLink(m.Actor, ws.ID, string(p.Name))
					return made, nil, err
				})
			}},
			{key: "i", does: "IDE", page: func() { m.openIDE(ws) }},
			{key: "a", does: "share", row: func(p port) { m.sharePort(ws, p) }, offered: func(p port) bool { return m.owns(ws) && p.Port != 0 }},
			{key: "x", does: "unshare", offered: func(p port) bool { return p.Access != store.OwnerOnly }, row: func(p port) {
				m.do("Unsharing", func(context.Context) (string, error) {
					_, err := m.Control.UnsharePort(m.Actor, ws.ID, string(p.Name))
					return "Port " + string(p.Name) + " is private.", err
				})
			}},
			{key: "s", does: "stop the IDE", page: func() {
				m.confirm("Stop the IDE of "+m.nameOf(ws)+"?", "Its terminals end. Files, settings and extensions stay.", "stop", func(ctx context.Context) (string, error) {
					_, err := m.Control.StopIDE(ctx, m.Actor, ws.ID)
					return "The IDE is off.", err
				})
			}},
		},
	}
}

func (m *model) ideFacts(ws control.Workspace) doc {
	ctx, cancel := context.WithTimeout(m.ctx, sandboxWait)
	defer cancel()
	ide, err := m.Control.IDE(ctx, m.Actor, ws.ID)
	if err != nil {
		return doc{m.problem(err), nil}
	}
	state := fact("IDE", span{string(ide.State), ideStates[ide.State]})
	if ide.Reason != "" {
		state = append(state, span{" · " + ide.Reason, faint})
	}
	return doc{state, nil}
}

func (m *model) openIDE(ws control.Workspace) {
	m.showLink("Starting the IDE", func(ctx context.Context) (control.Link, []string, error) {
		ide, err := m.Control.OpenIDE(ctx, m.Actor, ws.ID, m.visitor())
		return ide.Link, ide.Notices, err
	})
}

// showLink drops a link that comes while the user is in another dialog, whose input it would otherwise replace.
func (m *model) showLink(doing string, mint func(context.Context) (made control.Link, notices []string, err error)) {
	m.notice = say(faint, "%s…", doing)
	job(m.ctx, m, func(ctx context.Context) (*clipboard, error) {
		made, notices, err := mint(ctx)
		about := say(warn, "The link signs a browser in as you, once, until %s. Keep it to yourself.", stamp(made.Expires).text)
		for _, notice := range notices {
			about = append(about, span{" " + notice + ".", faint})
		}
		return &clipboard{m: m, title: "Open it in your browser", about: about, lines: []choice{{"link", made.URL}, {"address", made.Address}}, whole: true}, err
	}, func(links *clipboard, err error) {
		if m.notice = nil; err != nil || m.dialog != nil {
			m.report("It is ready. Press the key again for its link.", err)
		} else {
			m.open(links)
		}
	})
}

func (m *model) sharePort(ws control.Workspace, p control.Port) {
	with := newOptions("", "users", "public")
	m.ask(&form{
		title: "Share port " + string(p.Name), verb: "share",
		fields: []*field{{name: "With", editor: with, help: "Every user who has signed in, or anyone who can reach the gateway."}},
		submit: func() operation {
			public := with.value() == "public"
			return func(context.Context) (string, error) {
				shared, err := m.Control.SharePort(m.Actor, ws.ID, string(p.Name), public)
				return "Shared: " + shared.URL, err
			}
		},
	})
}
