//go:build linux

package sshd

import (
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// maxLag is how much output may wait for a viewer. Beyond it the viewer skips ahead, by a redraw.
const maxLag = 1 << 20

// A viewer is the session that a named terminal is attached to. The terminal's mu guards its fields.
type viewer struct {
	pending      []byte
	skipped      bool   // pending is incomplete, and a redraw is due
	detachReason string // why it has been detached, once it has
	changed      chan struct{}
}

func (v *viewer) wake() {
	select {
	case v.changed <- struct{}{}:
	default:
	}
}

// selectNamedTerminal takes the env request that names a terminal. A forced command leaves no room for a shell.
func (s *session) selectNamedTerminal(payload []byte) bool {
	var req struct{ Name, Value string }
	if ssh.Unmarshal(payload, &req) != nil || req.Name != protocol.TerminalVariable || !protocol.TerminalName.MatchString(req.Value) ||
		s.login.ForceCommand != "" || len(s.server.Screen) == 0 || s.terminal == nil {
		return false
	}
	s.named = req.Value
	return true
}

// view serves a session whose shell is a named terminal, until either ends or the session is detached.
func (s *session) view(reqs <-chan *ssh.Request) {
	t, err := s.findOrStart(s.named)
	if err != nil {
		go ssh.DiscardRequests(reqs)
		s.closeWithMessage(err.Error(), 1)
		return
	}
	s.terminal.hangUp() // an existing terminal has its own
	v := t.attach(s.size, s.agent.path())
	s.tasks.Go(func() {
		defer t.detach(v, "the connection has ended")
		for req := range reqs {
			var size windowSize
			ok := req.Type == "window-change" && ssh.Unmarshal(req.Payload, &size) == nil
			if ok {
				t.resize(size)
			}
			_ = req.Reply(ok, nil)
		}
	})
	// Not one of the connection's tasks: a program that reads no input may hold this up until it ends.
	go func() {
		if errors.Is(link.Pump(&keyboard{to: t.pty.master}, s.channel), errDetach) {
			t.detach(v, "detached from the terminal "+t.name)
		}
	}()
	for ended := false; ; {
		output, detachReason := t.next(v)
		_, _ = s.channel.Write(output)
		if detachReason != "" {
			_, _ = io.WriteString(s.channel, protocol.RestoreScreen+"\r\n")
			s.closeWithMessage(detachReason, 0)
			return
		} else if ended {
			s.job = &job{process: t.process}
			s.sendExit()
			_ = s.channel.Close()
			return
		}
		select {
		case <-v.changed:
		case <-t.ended:
			ended = true
		}
	}
}

func (s *session) closeWithMessage(why string, status uint32) {
	_, _ = fmt.Fprintf(s.channel, "postern: %s\r\n", why)
	s.sendStatus(status)
	_ = s.channel.Close()
}

// attach takes the terminal over, since its last viewer may be a connection that died unnoticed.
func (t *namedTerminal) attach(size windowSize, agent string) *viewer {
	t.resize(size)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.viewer != nil {
		t.viewer.detachReason = "the terminal " + t.name + " has been attached elsewhere"
		t.viewer.wake()
	}
	t.linkAgent(agent)
	t.viewer = &viewer{pending: t.screen.Redraw(), changed: make(chan struct{}, 1)}
	return t.viewer
}

func (t *namedTerminal) detach(v *viewer, why string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.viewer == v {
		t.viewer, t.left, v.detachReason = nil, time.Now(), why
		v.wake()
	}
}

func (t *namedTerminal) resize(size windowSize) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if size.Cols > 0 && size.Rows > 0 {
		t.screen.Resize(uint16(size.Cols), uint16(size.Rows))
		_ = t.pty.resize(size)
	}
}

// Write takes the terminal's output.
func (t *namedTerminal) Write(output []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.screen.Show(output)
	if v := t.viewer; v != nil && !v.skipped {
		if v.skipped = len(v.pending) > maxLag; !v.skipped {
			v.pending = append(v.pending, output...)
		}
		v.wake()
	}
	return len(output), nil
}

func (t *namedTerminal) next(v *viewer) (output []byte, detachReason string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.catchUp(v), v.detachReason
}

// catchUp is called with mu held.
func (t *namedTerminal) catchUp(v *viewer) []byte {
	output := v.pending
	if v.skipped {
		output = append([]byte(protocol.RestoreScreen), t.screen.Redraw()...)
	}
	v.pending, v.skipped = nil, false
	return output
}

// closeScreen first gives the viewer a last redraw, if it has skipped output.
func (t *namedTerminal) closeScreen() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if v := t.viewer; v != nil {
		v.pending = t.catchUp(v)
	}
	t.screen.Close()
}
