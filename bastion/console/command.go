package console

import (
	"context"
	"errors"
	"io"

	"charm.land/ssh"

	"github.com/postern-ssh/postern/bastion/command"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/session"
	"github.com/postern-ssh/postern/internal/plain"
)

// runCommand is the last middleware. Without a command, it prints the help.
func (config Config) runCommand(ssh.Handler) ssh.Handler {
	return func(s ssh.Session) {
		call, out := config.newCall(s)
		status := command.Run(s.Context(), call, commandLine(s))
		out.flush()
		_ = s.Exit(status)
	}
}

// newCall connects a command to the session's streams.
func (config Config) newCall(s ssh.Session) (*command.Call, *output) {
	c := channelOf(s.Context())
	out := newOutput(s.Stderr())
	call := &command.Call{
		Control: config.Control, Actor: c.client.Actor, Agent: c.client.OpenAgent, Address: config.Address, Identity: config.Identity,
		Stdin: s, Stdout: out.to(s), Stderr: out.to(s.Stderr()), Progress: out,
		Endless: func() { c.accepted.Activity.SetBusy(false) },
	}
	if c.terminal == nil {
		return call, out
	}
	// One stream, as on a pty: the client would reorder two.
	out.stderr = plain.CRLF(s)
	call.Stdout, call.Stderr = out.to(out.stderr), out.to(out.stderr)

	// From here on, only keys may read the channel: x/crypto wakes just one reader at EOF.
	cooked, makeRaw := context.WithCancel(s.Context())
	keys := session.WatchInterrupt(s, cooked.Done(), func() { c.cancel(session.ErrInterrupted) })
	call.Stdin = keys
	call.Screen = &control.Screen{
		Term: c.terminal.term, Size: c.terminal.size, Resize: c.terminal.resize, In: rawInput{keys, makeRaw}, Out: out.to(s),
	}
	call.Terminal = newLineEditor(terminalInput{keys, s}, out.to(s))
	return call, out
}

// terminalInput tells a client that has no more input from one that has left, which answers no request.
type terminalInput struct {
	keys    io.Reader
	session ssh.Session
}

func (t terminalInput) Read(p []byte) (int, error) {
	n, err := t.keys.Read(p)
	if errors.Is(err, io.EOF) && t.session.Context().Err() == nil {
		if _, gone := t.session.SendRequest("keepalive@openssh.com", true, nil); gone == nil {
			err = command.ErrNoInput
		}
	}
	return n, err
}

// rawInput makes Ctrl-C an ordinary byte from its first Read on.
type rawInput struct {
	keys    io.Reader
	makeRaw func()
}

func (r rawInput) Read(p []byte) (int, error) {
	r.makeRaw()
	return r.keys.Read(p)
}
