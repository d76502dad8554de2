//go:build linux

package supervisor

import (
	"slices"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

func (s *supervisor) countLink() (done func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.links++
	s.orphaned.Stop()
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.links--; s.links == 0 {
			s.awaitGateway(0)
		}
	}
}

func (s *supervisor) awaitGateway(atLeast time.Duration) {
	if s.orphanTimeout == 0 {
		s.orphaned.Stop()
		return
	}
	s.orphaned.Reset(max(s.orphanTimeout, atLeast))
}

// outstaysGateway is asked when the gateway has been away for the orphan timeout.
// It grants a named terminal's job the time that the gateway would have.
func (s *supervisor) outstaysGateway() bool {
	terminals := s.server.Terminals()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.links > 0 {
		return true
	}
	busy := slices.ContainsFunc(terminals, func(t protocol.Terminal) bool { return t.KeepsAwake(s.keepAwake) })
	if busy {
		s.awaitGateway(time.Second)
	}
	return busy
}
