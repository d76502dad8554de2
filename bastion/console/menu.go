package console

import (
	"io"

	tea "charm.land/bubbletea/v2"
	"charm.land/ssh"
	"charm.land/wish/v2/bubbletea"

	"github.com/postern-ssh/postern/bastion/command"
	"github.com/postern-ssh/postern/bastion/menu"
	"github.com/postern-ssh/postern/bastion/session"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

// showMenu is the middleware for a session that has no command, and a terminal that can show the menu.
func (config Config) showMenu(next ssh.Handler) ssh.Handler {
	return func(s ssh.Session) {
		c := channelOf(s.Context())
		if commandLine(s) != "" || c.terminal == nil || c.terminal.term == "dumb" {
			next(s)
			return
		}
		c.accepted.FullScreen.Store(true)
		c.accepted.Activity.SetBusy(false)
		out := newOutput(plain.CRLF(s))
		program, finish, err := menu.NewProgram(s.Context(), menu.Config{
			Control: config.Control, Actor: c.client.Actor, Agent: c.client.OpenAgent, Address: config.Address, Identity: config.Identity,
			Term: c.terminal.term, Env: c.env, Size: c.terminal.size, Resize: c.terminal.resize,
			In: s, Out: ignoreErrors{out.to(s)}, Progress: out,
		})
		if err == nil {
			run := bubbletea.MiddlewareWithProgramHandler(func(ssh.Session) *tea.Program { return program })
			run(func(ssh.Session) { err = finish() })(menuSession{s})
		}
		if err == nil {
			_ = s.Exit(command.StatusOK)
			return
		} else if s.Context().Err() == nil && fault.KindOf(err) == fault.Internal {
			config.Log.Error("menu failed", "user", c.client.Actor.User, "error", err)
		}
		// On the stream that restored the screen: stderr could overtake that, and be wiped with the menu.
		_, _ = io.WriteString(out.to(out.stderr), "postern: "+plain.Line(fault.Message(err))+"\n")
		_ = s.Exit(session.StatusFailed)
	}
}

// menuSession has a pty for Wish's middleware, but no window changes. Wish would send
// them to the program, which takes no messages while a shell has the terminal.
type menuSession struct{ ssh.Session }

func (menuSession) Pty() (ssh.Pty, <-chan ssh.Window, bool) { return ssh.Pty{}, nil, true }

// ignoreErrors keeps a client's disconnect from failing the program, which Wish would print on
// the gateway's stderr, outside its log. The channel's context ends the menu in that case.
type ignoreErrors struct{ w io.Writer }

func (i ignoreErrors) Write(p []byte) (int, error) {
	_, _ = i.w.Write(p)
	return len(p), nil
}
