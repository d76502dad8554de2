package menu

import (
	"context"
	"net"
	"strings"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/screen"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/tty"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

// model is the root. It gives each key to the dialog or the page, and carries out their requests.
// It belongs to Bubble Tea's goroutine.
type model struct {
	ctx     context.Context
	tabs    tabs
	frame   frame
	runner  runner
	pending *screen.PendingDrafts

	dialog      widget.Dialog // nil if none is open
	closeDialog context.CancelFunc

	nextKey    widget.Signal // lets the next key be read
	keyWaiting bool          // the reader waits for nextKey
	suspended  bool          // a shell has the terminal, or the menu is quitting
}

// input is a message from the terminal, which sends no other until it gets nextKey.
type input struct{ tea.Msg }

type timePassed struct{}

func newModel(ctx context.Context, c Config, terminal *tty.Terminal) (*model, error) {
	me, err := c.Control.Auth.Whoami(c.Actor)
	if err != nil {
		return nil, err
	}
	viewer := screen.Viewer{Identity: me, Actor: c.Actor, Agent: c.Agent, Address: c.Address, KeyFile: c.Identity}
	host, _, _ := net.SplitHostPort(c.Address)
	size := terminal.Size()
	m := &model{
		ctx: ctx, tabs: tabs{ctx: ctx, all: allTabs(c.Control, viewer, terminal)}, pending: screen.NewPendingDrafts(c.Control, viewer),
		frame:   frame{me: me, host: host, profile: text.Profile(c.Term, c.Env), width: size.Width, height: size.Height},
		runner:  runner{ctx: ctx, log: c.Control.Log.With("user", c.Actor.User)},
		nextKey: widget.NewSignal(), keyWaiting: true,
	}
	m.frame.setBackground(text.Unknown)
	return m, nil
}

func (m *model) Init() tea.Cmd { return m.handle(widget.Batch{m.tabs.show(), m.pending.Reload()}) }

func (m *model) Update(msg tea.Msg) (_ tea.Model, cmd tea.Cmd) {
	if in, ok := msg.(input); ok {
		msg, m.keyWaiting = in.Msg, true
	}
	switch msg := msg.(type) {
	case widget.Callback:
		cmd = m.handle(msg())
	case widget.Request:
		cmd = m.handle(msg)
	case tea.WindowSizeMsg:
		m.frame.width, m.frame.height = msg.Width, msg.Height
	case text.Background:
		m.frame.setBackground(msg)
	case timePassed:
		m.tabs.page().UpdateTimes()
	case tea.KeyPressMsg:
		m.frame.notice = nil
		cmd = m.press(msg)
	case tty.Paste:
		if m.dialog != nil {
			m.dialog.Paste(string(msg))
		} else {
			cmd = m.handle(m.tabs.page().Paste(string(msg)))
		}
	}
	// Keys that are typed ahead wait for the rows or the dialog that they are meant for.
	if m.keyWaiting && !m.suspended && m.runner.holding == 0 && !m.tabs.page().Loading() && (m.dialog == nil || !m.dialog.Loading()) {
		m.keyWaiting = false
		m.nextKey.Send()
	}
	return m, cmd
}

func (m *model) View() tea.View {
	view := tea.NewView(strings.Join(m.frame.view(&m.tabs, m.dialog, m.pending.Count()), "\n"))
	view.AltScreen = true
	return view
}

func (m *model) press(key tea.KeyPressMsg) tea.Cmd {
	name := key.String()
	switch {
	case m.frame.tooSmall(): // a key would act on what cannot be seen
		if name != "q" && name != "ctrl+c" {
			return nil
		}
	case m.dialog != nil:
		return m.handle(m.dialog.Press(key))
	default:
		if request, used := m.tabs.page().Press(key); used {
			return m.handle(request)
		}
	}
	switch name {
	case "q", "ctrl+c":
		m.suspended = true
		return tea.Quit
	case "?":
		return m.handle(help(m.tabs.page()))
	case "ctrl+l":
		return tea.ClearScreen
	}
	return m.handle(m.tabs.press(name))
}

// handle carries out a request at once, and returns its background work.
func (m *model) handle(request widget.Request) tea.Cmd {
	switch r := request.(type) {
	case widget.Batch:
		cmds := make([]tea.Cmd, len(r))
		for i, request := range r {
			cmds[i] = m.handle(request)
		}
		return tea.Batch(cmds...)
	case widget.Task:
		cmd, refusal := m.runner.start(r)
		return tea.Batch(cmd, m.handle(refusal))
	case widget.Page:
		return m.handle(m.tabs.push(r))
	case widget.Dialog:
		return m.handle(m.setDialog(r))
	case widget.Close:
		return m.handle(m.setDialog(nil))
	case widget.Offer:
		if m.dialog != nil {
			return m.handle(r.Otherwise)
		}
		return m.handle(r.Dialog)
	case widget.Notice:
		m.frame.notice = text.Line(r)
	case widget.Reload:
		return m.handle(widget.Batch{m.tabs.page().Reload(), m.pending.Reload()})
	case widget.Refresh:
		return m.handle(m.runner.throttle.refresh())
	case widget.Copy:
		return tea.SetClipboard(string(r))
	case widget.Exec:
		return m.exec(r)
	}
	return nil
}

func (m *model) setDialog(dialog widget.Dialog) widget.Request {
	if m.dialog != nil {
		m.closeDialog()
	}
	if m.dialog = dialog; dialog == nil {
		return nil
	}
	var ctx context.Context
	ctx, m.closeDialog = context.WithCancel(m.ctx)
	return dialog.Init(ctx)
}

// exec stops reading keys at once, even if a workspace must wake first, so that keys typed ahead wait for the shell.
func (m *model) exec(e widget.Exec) tea.Cmd {
	m.suspended = true
	return tea.Exec(e.Command, func(err error) tea.Msg {
		m.runner.logInternal(m.ctx, err)
		return widget.Callback(func() widget.Request {
			if m.suspended = false; err == nil {
				return widget.Reload{}
			}
			// A dialog, so that what the user is still typing for the shell does not act on the list.
			return widget.Batch{widget.Reload{}, &widget.Sheet{Title: e.FailureTitle, Body: text.Doc{text.Problem(err)}}}
		})
	})
}
