package workspace

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/notify"
	"github.com/postern-ssh/postern/store"
)

// joinTimeout bounds a guest's start for a call that only looks.
const joinTimeout = 30 * time.Second

// duty says whether this replica is a sandbox's keeper. The keeper holds the control links, starts and stops
// the agent side, and decides on sleep. The other replicas are guests, which open links for their own
// sessions. Duty is given only under the workspace's turn, and a gateway that is alone always has it.
type duty struct {
	mu    sync.Mutex
	term  context.Context // the membership in which it was given; nil for a guest
	given notify.Notifier
}

func (d *duty) set(term context.Context) {
	d.mu.Lock()
	d.term = term
	d.mu.Unlock()
	d.given.Notify()
}

func (d *duty) drop() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.term = nil
}

func (d *duty) held() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.term != nil && d.term.Err() == nil
}

// await returns false if ctx ends first.
func (d *duty) await(ctx context.Context) bool {
	listening, stop := context.WithCancel(ctx)
	defer stop()
	for given := d.given.Listen(listening); !d.held() && ctx.Err() == nil; {
		<-given
	}
	return ctx.Err() == nil
}

// mayRunElsewhere reports whether the store is shared, and has the workspace as ready.
func (m *Manager) mayRunElsewhere(id string) (ws store.Workspace, possible bool, err error) {
	if m.Store.Peers == nil {
		return ws, false, nil
	}
	if ws, err = m.record(id); errors.Is(err, store.ErrNotFound) {
		return ws, false, nil
	}
	return ws, err == nil && ws.Phase == store.Ready, err
}

// visitKeeper starts a guest's run, or returns nil if no other replica keeps the sandbox. The caller holds the turn.
func (m *Manager) visitKeeper(ctx context.Context, s *slot, login bool) (*run, error) {
	ws, possible, err := m.mayRunElsewhere(s.id)
	if !possible {
		return nil, err
	}
	kept, err := m.askKeeper(ctx, keeperQuery{Workspace: ws.ID, Login: login})
	if kept == nil {
		return nil, err
	}
	s.forgetLatest()
	s.duty.drop()
	r, err := m.startSide(ctx, m.life, ws, store.PersonSide, kept.Image, func(string) {})
	if err == nil && !login {
		r.lastLive = time.Time{}
	}
	return r, err
}

// published returns the workspace's ready sandbox if this replica has a run of it.
func (m *Manager) published(id string) (*slot, *run) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if s := m.slots[id]; s != nil {
		return s, s.run
	}
	return nil, nil
}

// ready returns the workspace's ready sandbox, whichever replica keeps it, or nil. It does not keep it awake.
func (m *Manager) ready(id string) (*run, error) {
	if _, r := m.published(id); r != nil {
		return r, nil
	}
	if _, possible, err := m.mayRunElsewhere(id); !possible {
		return nil, err
	}
	s, err := m.hold(id)
	if err != nil {
		return nil, err
	}
	defer m.drop(s)
	ctx, cancel := context.WithTimeoutCause(m.life, joinTimeout, errBusy)
	defer cancel()
	if err := m.takeTurn(ctx, s); err != nil {
		return nil, err
	}
	defer s.endTurn()
	if _, r := m.published(id); r != nil {
		return r, nil
	}
	r, err := m.visitKeeper(ctx, s, false)
	if r != nil {
		m.mu.Lock()
		m.publish(s, r)
		m.mu.Unlock()
	} else if err == nil {
		m.adopt(s, false)
		_, r = m.published(id)
	}
	return r, err
}

// promote makes a guest the keeper, and reports whether there was one. The caller holds the turn.
func (m *Manager) promote(s *slot) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	r := s.run
	if r == nil || r.life.Err() != nil {
		return false
	}
	s.duty.set(s.lock.Term())
	r.visited.Store(true)
	lease, _ := m.lease(s, r.workspace) // the last keeper's sessions get a whole idle timeout to come back
	go func() {
		_ = r.applyAgent(r.life) // a failure is the side's problem, which is shown and tried again
		m.watchAgent(s, r)
		lease.Release(time.Now())
	}()
	m.Log.Info("workspace adopted", "workspace", s.id)
	return true
}
