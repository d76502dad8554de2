package workspace

import (
	"context"
	"sync"

	"github.com/postern-ssh/postern/store"
)

// state is what this replica has in memory about one workspace. It exists while an operation, a login or a Sandbox holds it.
type state struct {
	mu        sync.Mutex
	sandbox   *Sandbox                // the latest, which may have ended
	interrupt context.CancelCauseFunc // of the wake under way
	failure   *failure                // of the last wake that failed
}

// failure is compared by address, to tell a new one from one seen before.
type failure struct{ err error }

func (s *state) latest() *Sandbox {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sandbox
}

// ready returns nil unless there is a Sandbox that has not ended.
func (s *state) ready() *Sandbox {
	if latest := s.latest(); latest != nil && latest.Life.Err() == nil {
		return latest
	}
	return nil
}

func (s *state) setSandbox(latest *Sandbox) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sandbox = latest
}

// endSandbox returns once the latest Sandbox has ended, and has no call to the driver under way.
func (s *state) endSandbox(cause error) {
	if latest := s.latest(); latest != nil {
		latest.Close(cause)
	}
}

// forgetSandbox is for one that has ended. Its end then no longer decides the workspace's phase.
func (s *state) forgetSandbox() {
	s.endSandbox(nil)
	s.setSandbox(nil)
}

// beginWake returns a context that ends with life or term, or at interruptWake.
func (s *state) beginWake(life, term context.Context) (ctx context.Context, done func()) {
	ctx, interrupt := context.WithCancelCause(life)
	stop := context.AfterFunc(term, func() { interrupt(store.ErrUnreachable) })
	s.mu.Lock()
	defer s.mu.Unlock()
	s.interrupt = interrupt
	return ctx, func() { stop(); interrupt(nil) }
}

func (s *state) interruptWake(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.interrupt != nil {
		s.interrupt(cause)
	}
}

func (s *state) lastFailure() *failure {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure
}

func (s *state) setFailure(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = &failure{err}
}
