package bastion

import (
	"cmp"
	"context"
	"io"
	"sync"

	"golang.org/x/crypto/ssh"
	"golang.org/x/term"

	"github.com/postern-ssh/postern/bastion/command"
	"github.com/postern-ssh/postern/bastion/menu"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

// serveCommands serves a login that names no repo. The gateway itself offers no shell, files or forwards.
func (c *client) serveCommands() {
	var sessions sessionLimit
	for requests, channels := c.requests, c.channels; channels != nil; {
		select {
		case request, ok := <-requests:
			if !ok {
				requests = nil
				break
			}
			sessions.note(request, len(channels))
			_ = request.Reply(request.Type == noMoreSessions, nil)
		case open, ok := <-channels:
			switch {
			case !ok:
				channels = nil
			case !sessions.admits(open):
				c.refuseSession(open)
			case open.ChannelType() == "session":
				c.spawn(open, c.serveCommand)
			default:
				_ = open.Reject(ssh.Prohibited, "forwards lead into a workspace; log in as "+c.actor.User+"+REPO")
			}
		}
	}
	<-c.gone
}

func (c *client) serveCommand(open ssh.NewChannel) {
	s := c.acceptSession(open)
	if s == nil {
		return
	}
	defer s.seat.Leave()
	ctx, cancel := context.WithCancelCause(c.life)
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel(errGone)
	process := &mortal{Channel: s.Channel, cancel: cancel}
	s.Channel = process

	var screen *clientScreen // nil without a pty
	env, started := map[string]string{}, false
	for request := range s.requests {
		var payload struct{ Text string }
		switch {
		case request.Type == "window-change" && screen != nil:
			_ = request.Reply(screen.resize(request.Payload), nil)
		case started:
			_ = request.Reply(process.obey(request), nil)
		case request.Type == "pty-req" && c.actor.Permits.PTY:
			if screen = newClientScreen(request.Payload); screen != nil {
				s.note(request)
			}
			_ = request.Reply(screen != nil, nil)
		case request.Type == "env":
			_ = request.Reply(noteColourVariable(env, request.Payload), nil)
		case request.Type == agentRequest:
			c.lentAgent.Store(c.actor.Permits.Agent)
			_ = request.Reply(c.actor.Permits.Agent, nil)
		case request.Type == "shell", isStart(request.Type) && ssh.Unmarshal(request.Payload, &payload) == nil:
			started = true
			s.note(request)
			_ = request.Reply(true, nil)
			running.Go(func() {
				defer s.Close()
				switch line := cmp.Or(c.actor.Permits.ForceCommand, payload.Text); {
				case c.life.Err() != nil:
					s.fail(c.lastWords())
				case s.seat == nil:
					s.fail(tooLate)
				case request.Type == "subsystem", line == "internal-sftp":
					s.fail("postern: files live in workspaces; connect as " + c.actor.User + "+REPO")
				case line == "" && screen != nil && screen.term != "dumb":
					c.runMenu(ctx, s, screen, env)
				default:
					sendStatus(s, c.runCommand(ctx, cancel, s, screen, line))
				}
			})
		default:
			_ = request.Reply(false, nil)
		}
	}
}

func (c *client) address() string { return cmp.Or(c.server.PublicAddress, c.conn.LocalAddr().String()) }

func (c *client) identity() command.Identity { return c.server.Identity.At(c.address()) }

func (c *client) runMenu(ctx context.Context, s *session, screen *clientScreen, env map[string]string) {
	s.painted.Store(true)
	s.seat.SetBusy(false)
	out := &console{pending: make(notices, maxNotices), stderr: plain.CRLF(s.Channel)}
	err := menu.Run(ctx, menu.Session{
		Control: c.server.Control, Actor: c.actor, Agent: c.openAgent, Address: c.address(), Identity: c.identity(),
		Screen: screen.with(s.Channel, out.to(s.Channel)), Env: env, Progress: out,
	})
	if err == nil {
		sendStatus(s, command.StatusOK)
		return
	} else if ctx.Err() == nil && fault.KindOf(err) == fault.Internal {
		c.server.Log.Error("menu failed", "user", c.actor.User, "error", err)
	}
	// On the stream that restored the screen: stderr could overtake that, and be wiped with the menu.
	_, _ = io.WriteString(out.to(out.stderr), "postern: "+plain.Line(fault.Message(err))+"\n")
	sendStatus(s, statusFailed)
}

func (c *client) runCommand(ctx context.Context, cancel context.CancelCauseFunc, s *session, screen *clientScreen, line string) int {
	out := &console{pending: make(notices, maxNotices), stderr: s.Stderr()}
	call := &command.Call{
		Control: c.server.Control, Actor: c.actor, Agent: c.openAgent, Address: c.address(), Identity: c.identity(),
		Stdin: s.Channel, Stdout: out.to(s.Channel), Stderr: out.to(s.Stderr()), Progress: out,
		Endless: func() { s.seat.SetBusy(false) },
	}
	if screen != nil {
		// One stream, as on a pty: the client would reorder two.
		out.stderr = plain.CRLF(s.Channel)
		call.Stdout, call.Stderr = out.to(out.stderr), out.to(out.stderr)
		cooked, makeRaw := context.WithCancel(ctx)
		defer makeRaw()
		keys := watchInterrupt(s.Channel, cooked.Done(), func() { cancel(errInterrupted) })
		call.Screen = screen.with(rawKeys{keys, makeRaw}, out.to(s.Channel))
		editor := term.NewTerminal(struct {
			io.Reader
			io.Writer
		}{keys, out.to(s.Channel)}, "")
		call.Terminal = func(prompt string, secret bool) (string, error) {
			if secret {
				return editor.ReadPassword(prompt)
			}
			editor.SetPrompt(prompt)
			return editor.ReadLine()
		}
	}
	defer out.flush()
	return command.Run(ctx, call, line)
}
