package workspace

import (
	"context"
	"errors"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

var errIdle = fault.New(fault.Unavailable, "the workspace went to sleep; log in again to wake it")

// Lease keeps a ready workspace from falling asleep.
type Lease struct {
	manager *Manager
	slot    *slot
	run     *run // the person side, whose leases decide on sleep
	side    *run // what the lease leads into: that, or the agent side
}

// lease returns nil if the workspace is not ready. The caller holds m.mu.
func (m *Manager) lease(s *slot, ws store.Workspace) (*Lease, error) {
	if s.run == nil {
		return nil, nil
	}
	if !s.run.workspace.Same(ws) {
		return nil, errCollision
	}
	s.run.leases++
	return &Lease{m, s, s.run, s.run}, nil
}

// publish makes r the slot's ready sandbox, and sees to its end. The caller holds the turn and m.mu.
func (m *Manager) publish(s *slot, r *run) {
	s.run, s.latest = r, r
	var starting *Lease // a slow agent side must not find the workspace asleep
	if r.workspace.Agent && r.duty.held() {
		starting, _ = m.lease(s, r.workspace)
	}
	r.agent.asks = make(chan chan<- error)
	r.workers.Go(func() { m.keepAgent(s, r, starting) })
	m.armIdle(s, r)
	s.holders++
	m.busy.Add(1) // the caller's own hold keeps the count above zero
	go func() {
		defer m.drop(s)
		<-r.life.Done()
		m.mu.Lock()
		m.withdraw(s, r, nil)
		m.mu.Unlock()
		r.workers.Wait()

		cause := context.Cause(r.life)
		end, unasked := errors.AsType[ended](cause)
		if !unasked && !errors.Is(cause, errIdle) || !r.duty.held() {
			return // whoever ended it, or else its keeper, does the rest
		}
		if m.takeTurn(context.Background(), s) != nil {
			return // this replica is going, and the next keeper does
		}
		defer s.endTurn()
		// A login that came in between has taken the sandbox over, or started another.
		if s.latest == r && m.unclaimed(s.id) {
			_ = m.settle(s.id, end.crash)
		}
	}()
}

// unclaimed reports whether no other replica has seen to a sandbox whose run has ended here. The caller holds the turn.
func (m *Manager) unclaimed(id string) bool {
	if m.Store.Peers == nil {
		return true
	}
	ws, err := m.record(id)
	kept, askErr := m.askKeeper(m.life, keeperQuery{Workspace: id})
	return errors.Join(err, askErr) == nil && ws.Phase == store.Ready && kept == nil
}

// endRun withdraws and returns the workspace's ready sandbox, if this replica has a run of it.
func (m *Manager) endRun(id string, cause error) *run {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.slots[id]
	if s == nil || s.run == nil {
		return nil
	}
	r := s.run
	m.withdraw(s, r, cause)
	return r
}

// withdraw ends r and lets no more logins into it. The caller holds m.mu.
func (m *Manager) withdraw(s *slot, r *run, cause error) {
	r.end(cause)
	if r.idle != nil {
		r.idle.Stop()
	}
	if s.run == r {
		s.run = nil
	}
}

// armIdle times the sleep of a sandbox without leases. The caller holds m.mu.
func (m *Manager) armIdle(s *slot, r *run) {
	if r.idle != nil {
		r.idle.Stop()
	}
	if m.IdleTimeout == 0 || r.leases > 0 || s.run != r || !r.duty.held() {
		return
	}
	r.idle = time.AfterFunc(time.Until(r.lastLive.Add(m.IdleTimeout)), func() { m.sleepIfIdle(s, r) })
}

// Release is called once. Idleness counts from lastLive, which for a client that died is well before now.
func (l *Lease) Release(lastLive time.Time) {
	if l.side != l.run {
		l.manager.watchAgent(l.slot, l.run)
	}
	l.manager.mu.Lock()
	defer l.manager.mu.Unlock()
	l.run.leases--
	if lastLive.After(l.run.lastLive) {
		l.run.lastLive = lastLive
	}
	l.manager.armIdle(l.slot, l.run)
}

// OnEnd calls f with the reason when the sandbox ends, unless stop is called first.
func (l *Lease) OnEnd(f func(cause error)) (stop func() bool) {
	return context.AfterFunc(l.side.life, func() { f(context.Cause(l.side.life)) })
}

// Explain says why a link to the sandbox broke. It may wait a few seconds to learn it.
func (l *Lease) Explain(err error) error { return l.side.explain(err) }

// Connect is Enter, and then a link for one session. A sandbox that ends between
// the two is woken again, so a login that races a stop still gets in.
func (m *Manager) Connect(ctx context.Context, ws store.Workspace, visitor Visitor, session protocol.Session) (*Lease, *link.Conn, error) {
	enter := m.Enter
	if visitor.AgentSide {
		enter = m.enterAgent
	}
	for tries := 3; ; tries-- {
		lease, err := enter(ctx, ws, visitor)
		if err != nil {
			return nil, nil, err
		}
		conn, err := m.dial(ctx, lease.side, protocol.Hello{Session: &session})
		if err == nil {
			return lease, conn, nil
		}
		if ctx.Err() == nil {
			err = lease.Explain(err)
		}
		lease.Release(time.Now())
		if ctx.Err() != nil || lease.run.life.Err() == nil || tries == 1 {
			return nil, nil, err
		}
		m.mu.Lock()
		m.withdraw(lease.slot, lease.run, nil)
		m.mu.Unlock()
		ws.Cloned = true // so that a delete is not undone
	}
}
