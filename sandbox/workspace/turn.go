package workspace

import (
	"context"
)

// takeTurn waits for this replica's turn, and then for all others' to end.
func (m *Manager) takeTurn(ctx context.Context, s *slot) error {
	select {
	case s.turn <- struct{}{}:
		return m.lockTurn(ctx, s)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// lockTurn extends this replica's turn to the others, or gives it up.
func (m *Manager) lockTurn(ctx context.Context, s *slot) (err error) {
	ctx, cancel := either(ctx, m.life)
	defer cancel()
	if s.lock, err = m.Store.Peers.Lock(ctx, s.id); err != nil {
		<-s.turn
	}
	return err
}

func (s *slot) endTurn() {
	s.lock.Unlock()
	s.lock = nil
	<-s.turn
}

// inTurn runs act in the background. A turn that is free is taken before it returns, so that no login comes first.
func (m *Manager) inTurn(id string, act func(*slot)) error {
	s, err := m.hold(id)
	if err != nil {
		return err
	}
	take := m.takeTurn
	select {
	case s.turn <- struct{}{}:
		take = m.lockTurn
	default:
	}
	go func() {
		defer m.drop(s)
		if take(m.life, s) == nil {
			defer s.endTurn()
			act(s)
		}
	}()
	return nil
}

// turnLost tells the holder of a workspace's turn that another replica may have it too, since this
// one lost the database. It must then undo nothing: whoever is a member cleans up after it.
func (m *Manager) turnLost(id string) error {
	if s := m.slot(id); s != nil {
		return s.lock.Lost()
	}
	return nil
}

// forgetLatest waits until a run that has ended has no call to the driver under way. The caller holds the turn.
func (s *slot) forgetLatest() {
	if s.latest != nil {
		s.latest.workers.Wait()
	}
	s.latest = nil
}
