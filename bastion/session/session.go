// Package session is an authenticated SSH connection, as both the relay and the console see it:
// its lifetime, its keepalives, its limits, and how the gateway writes its own messages to it.
package session

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/drain"
	"github.com/postern-ssh/postern/internal/backlog"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/repo"
)

// The names of OpenSSH's extensions.
const (
	KeepaliveRequest = "keepalive@openssh.com"
	AgentRequest     = "auth-agent-req@openssh.com"
	AgentChannel     = "auth-agent@openssh.com"
	NoMoreSessions   = "no-more-sessions@openssh.com"
	EndOfWrite       = "eow@openssh.com"
)

const (
	// closeTimeout is how long an ending connection gets to deliver its last message and data.
	closeTimeout = 2 * time.Second
	// linger lets the client disconnect first, so that it does not report a dropped connection.
	linger = 250 * time.Millisecond
)

// ErrDisconnected is the cause of a session that the client ended.
var ErrDisconnected = errors.New("the client disconnected")

// Session is one authenticated connection. The fields down to Drain are set before Start.
type Session struct {
	Conn     *ssh.ServerConn
	Channels <-chan ssh.NewChannel
	Requests <-chan *ssh.Request
	// Metered is what Conn wraps.
	Metered *backlog.Conn
	Actor   control.Actor
	// LastRead returns when the client last sent anything.
	LastRead func() time.Time
	// DeadAfter is how long the client may leave keepalives unanswered.
	DeadAfter time.Duration
	Drain     *drain.Drain

	// Life ends when the session must. Its cause is for the user, unless it is ErrDisconnected.
	Life context.Context
	End  context.CancelCauseFunc
	// Closed is closed when the transport has ended.
	Closed chan struct{}
	// AgentOffered is set once the client has offered its SSH agent, and is permitted to.
	AgentOffered atomic.Bool

	open     atomic.Int32  // channels being served
	idle     chan struct{} // gets a token whenever open falls to zero
	answered atomic.Bool   // the client has what it came for, or has opened a channel to hear why not
	limit    sessionLimit
}

// Start sets Life, End and Closed, and closes the connection once the session has ended or the client is dead.
func (s *Session) Start(ctx context.Context) {
	s.Life, s.End = context.WithCancelCause(ctx)
	s.Closed, s.idle = make(chan struct{}), make(chan struct{}, 1)
	go func() {
		_ = s.Conn.Wait()
		s.End(ErrDisconnected)
		close(s.Closed)
	}()
	go func() {
		defer s.Conn.Close()
		if s.keepAlive() {
			s.awaitEndMessage()
		}
	}()
}

// keepAlive returns when the session has ended, and reports whether the client still responds.
func (s *Session) keepAlive() bool {
	interval := min(s.DeadAfter/4, 30*time.Second)
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	var asking atomic.Bool
	for {
		select {
		case <-s.Life.Done():
			return true
		case <-ticker.C:
		}
		if silent := time.Since(s.LastRead()); silent > s.DeadAfter {
			s.End(ErrDisconnected)
			return false
		} else if silent > interval && !asking.Swap(true) {
			go func() {
				_, _, _ = s.Conn.SendRequest(KeepaliveRequest, true, nil)
				asking.Store(false)
			}()
		}
	}
}

// awaitEndMessage gives the client time to open a channel, and to read there why the session has ended.
func (s *Session) awaitEndMessage() {
	deadline := time.After(closeTimeout)
	for s.open.Load() > 0 || !s.answered.Load() {
		select {
		case <-s.idle:
		case <-deadline:
			return
		case <-s.Closed:
			return
		}
	}
	select {
	case <-time.After(linger):
	case <-s.Closed:
	}
}

// MarkAnswered records that the login has succeeded, so that its end need not wait for a channel. ssh -N opens none.
func (s *Session) MarkAnswered() { s.answered.Store(true) }

// AwaitChannels waits, within a timeout, until no channel is being served. It is for after the client has disconnected.
func (s *Session) AwaitChannels() {
	deadline := time.After(closeTimeout)
	for s.open.Load() > 0 {
		select {
		case <-s.idle:
		case <-deadline:
			return
		}
	}
}

// EndMessage tells the user why the session has ended.
func (s *Session) EndMessage() string { return "postern: " + fault.Message(context.Cause(s.Life)) }

// LastAlive is now, except for a client that was found dead.
func (s *Session) LastAlive() time.Time {
	if last := s.LastRead(); time.Since(last) > s.DeadAfter {
		return last
	}
	return time.Now()
}

// OpenAgent never tries a client that did not offer its agent: OpenSSH would warn of a break-in.
func (s *Session) OpenAgent(context.Context) (io.ReadWriteCloser, error) {
	if !s.AgentOffered.Load() {
		return nil, repo.ErrNoAgent
	}
	channel, requests, err := s.Conn.OpenChannel(AgentChannel, nil)
	if err != nil {
		return nil, repo.ErrNoAgent
	}
	go ssh.DiscardRequests(requests)
	return channel, nil
}
