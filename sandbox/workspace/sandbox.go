package workspace

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// minJobCheck keeps a tiny idle timeout from asking a busy sandbox without pause.
const minJobCheck = time.Second

var errIdle = fault.New(fault.Unavailable, "the workspace went to sleep; log in again to wake it")

// Sandbox is a ready workspace's person side on this replica. It counts the leases, and ends when it has been idle for too long.
type Sandbox struct {
	*side.Side
	// Shared is set once another replica has, or may have had, a Sandbox of it too.
	Shared atomic.Bool

	config    *Config
	source    Source      // what the wake that made it restored, if anything
	told      atomic.Bool // a login has been told what the last sleep ended
	toldLayer atomic.Bool

	mu       sync.Mutex
	leases   int
	lastUsed time.Time
	idle     *time.Timer
	hadJob   bool // at the last check, a named terminal had one
}

func (m *Manager) newSandbox(person *side.Side) *Sandbox {
	s := &Sandbox{Side: person, config: &m.Config, lastUsed: person.Started}
	context.AfterFunc(s.Life, func() { s.Touch(time.Time{}) }) // stops the timer
	return s
}

// Lease returns nil if the sandbox has ended.
func (s *Sandbox) Lease() *Lease {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.Life.Err() != nil {
		return nil
	}
	s.leases++
	return &Lease{Sandbox: s, Side: s.Side}
}

// firstLease is for the login that woke the sandbox. If that has ended already, the lease tells why.
func (s *Sandbox) firstLease() *Lease {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leases++
	return &Lease{Sandbox: s, Side: s.Side}
}

// Touch counts a use at that time, and reports whether the sandbox still runs.
func (s *Sandbox) Touch(at time.Time) bool { return s.used(at, 0) }

func (s *Sandbox) used(at time.Time, released int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.leases -= released
	s.resetTimer(at)
	return s.Life.Err() == nil
}

// resetTimer is called with mu held. Only the owner decides on sleep.
func (s *Sandbox) resetTimer(used time.Time) {
	if used.After(s.lastUsed) {
		s.lastUsed = used
	}
	if s.idle != nil {
		s.idle.Stop()
	}
	if timeout := s.config.IdleTimeout; timeout > 0 && s.leases == 0 && s.Life.Err() == nil && s.Ownership.Held() {
		s.idle = time.AfterFunc(time.Until(s.lastUsed.Add(timeout)), s.endIfIdle)
	}
}

// endIfIdle asks the supervisors for work and jobs only now, so that a gateway that has just adopted them knows as much as
// the last one. Either counts for no longer than KeepAwake, and its end is followed by a whole idle timeout.
func (s *Sandbox) endIfIdle() {
	timeout, keepAwake := s.config.IdleTimeout, s.config.KeepAwake
	terminals, _ := s.Terminals(s.Life) // a supervisor that cannot answer has no jobs
	hasJob := slices.ContainsFunc(terminals, func(t protocol.Terminal) bool { return t.KeepsAwake(keepAwake) })
	activity := s.config.Launcher.Activity(s.Life, s.Workspace.ID)
	elsewhere := s.config.Replicas.LastUsed(s.Life, s.Workspace.ID)
	s.mu.Lock()
	defer s.mu.Unlock()
	if elsewhere.After(s.lastUsed) {
		if s.lastUsed = elsewhere; time.Since(elsewhere) < timeout {
			s.resetTimer(elsewhere)
			return
		}
	}
	idle := time.Since(s.lastUsed)
	if s.leases > 0 || idle < timeout || s.Life.Err() != nil || !s.Ownership.Held() {
		return
	}
	delay := timeout - activity.Quiet
	if hasJob || s.hadJob {
		delay = timeout
	}
	if s.hadJob = hasJob; delay > 0 && idle < keepAwake {
		s.idle.Reset(min(max(delay, minJobCheck), keepAwake-idle))
		return
	}
	cause := store.SleptIdle
	if delay > 0 || slices.ContainsFunc(terminals, func(t protocol.Terminal) bool { return t.Busy }) {
		cause = store.SleptAtLimit
	}
	s.End(newFellAsleep(cause, activity.Programs, terminals))
}

// ReportIdle tells the owner for how long a guest has not used the sandbox. If that is long
// enough for sleep the guest also lets go, so that its next login has to ask the owner first.
func (s *Sandbox) ReportIdle() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.leases > 0 {
		return 0
	}
	idle := time.Since(s.lastUsed)
	if s.config.IdleTimeout > 0 && idle >= s.config.IdleTimeout {
		s.End(errIdle)
	}
	return idle
}
