// Package side is the gateway's hold on one running container of a sandbox, the person's or the agent's:
// it starts it, keeps its control link up, serves its egress, and runs the supervisor's tasks in it.
package side

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/postern-ssh/postern/internal/backlog"
	"github.com/postern-ssh/postern/internal/contexts"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// explainTimeout covers the 4 s that processes get to end, and a kubelet's report a second or two later.
const explainTimeout = 8 * time.Second

// Side lasts until its container ends, or this gateway lets go of it.
type Side struct {
	Spec
	Remote  repo.Remote
	Started time.Time
	// Life ends with the Side. Its cause is for users.
	Life context.Context
	// End ends Life, and leaves the container running.
	End context.CancelCauseFunc
	// Workers may call the driver about the sandbox, so whoever starts or stops it next waits for them.
	Workers sync.WaitGroup

	launcher  *Launcher
	id        string // the driver's
	keys      keys.Side
	guard     *guard
	heartbeat heartbeat
	sessions  atomic.Int32 // their open links
}

// Spec says which side to start.
type Spec struct {
	Workspace store.Workspace
	Name      string // store.PersonSide or store.AgentSide
	Image     string // the repo's; empty for the default
	Ownership *Ownership
}

// Exited is the cause of a Side that ended without being asked to.
type Exited struct {
	error
	Crash error // nil if it ended in order
}

func (e Exited) Unwrap() error { return e.error }

// Close is End, and waits for the workers.
func (s *Side) Close(cause error) {
	s.End(cause)
	s.Workers.Wait()
}

func (s *Side) crashed(cause error) { s.End(Exited{cause, cause}) }

func (s *Side) awaitExit() {
	if crash := s.launcher.Driver.Wait(s.Life, s.id); crash != nil {
		s.crashed(crash)
	}
	s.End(Exited{error: fault.New(fault.Unavailable, "the sandbox of %s has ended; log in again to wake it", s.Workspace.Name())})
}

// Explain turns a failed link into what a user should read. It may wait a few
// seconds: when a sandbox dies, its links break before the driver knows why.
func (s *Side) Explain(err error) error {
	answering := s.heartbeat.current() // it ends with Life too, and then has that cause
	select {
	case <-answering.Done():
		return cmp.Or(context.Cause(s.Life), context.Cause(answering))
	case <-time.After(explainTimeout):
	}
	if fault.KindOf(err) != fault.Internal {
		return err
	}
	return fault.Wrap(err, fault.Unavailable, "the gateway lost its link to the sandbox of %s. Log in again; if that fails too, run `workspace stop %s` first", s.Workspace.Name(), s.Workspace.ID)
}

// Dial opens a link for one session. ctx bounds only the opening.
func (s *Side) Dial(ctx context.Context, session protocol.Session) (*link.Conn, error) {
	conn, err := s.dial(ctx, protocol.Hello{Session: &session})
	if err == nil {
		s.sessions.Add(1)
		go func() {
			_ = conn.Wait()
			s.sessions.Add(-1)
		}()
	}
	return conn, err
}

func (s *Side) dial(ctx context.Context, hello protocol.Hello) (*link.Conn, error) {
	ctx, cancel := contexts.Either(ctx, s.Life)
	defer cancel()
	transport, err := s.launcher.Driver.Dial(ctx, s.id)
	if err != nil {
		return nil, err
	}
	conn, err := link.Open(ctx, transport, s.keys, s.launcher.Ring.Link, hello)
	if err == nil {
		conn.Charge(&s.launcher.unread, s.Workspace.Owner, func() { s.launcher.Events.Report(s.Workspace.ID, fault.Message(backlog.ErrStalled)) })
		s.heartbeat.closeOnSilence(s.Life, conn)
	}
	return conn, err
}
