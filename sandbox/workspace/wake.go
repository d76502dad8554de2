package workspace

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// Visitor is whoever waits for a workspace.
type Visitor struct {
	// Progress gets text that is safe for a terminal. It must never block.
	Progress io.Writer
	Agent    repo.Agent
	// AgentSide makes Connect lead there.
	AgentSide bool

	from *store.Snapshot // what a new workspace is made of, in place of a clone
}

// Enter creates or wakes ws if need be, and keeps it awake until the lease is released.
// For a new workspace, ws needs only the fields that say what to clone.
func (m *Manager) Enter(ctx context.Context, ws store.Workspace, visitor Visitor) (*Lease, error) {
	s, err := m.hold(ws.ID)
	if err != nil {
		return nil, err
	}
	defer m.drop(s)
	m.mu.Lock()
	earlier := s.failure
	lease, err := m.lease(s, ws)
	m.mu.Unlock()
	if lease != nil || err != nil {
		return lease, err
	}

	defer s.progress.join(visitor.Progress)()
	if err := m.takeTurn(ctx, s); err != nil {
		return nil, err
	}
	defer s.endTurn()

	waking, interrupt := context.WithCancelCause(m.life)
	defer interrupt(nil)
	defer context.AfterFunc(s.lock.Term(), func() { interrupt(store.ErrAway) })()
	m.mu.Lock()
	lease, err = m.lease(s, ws)
	if lease == nil && s.failure != earlier {
		err = s.failure.err // those who waited for a wake share its failure, and do not each repeat it
	}
	if lease != nil || err != nil {
		m.mu.Unlock()
		return lease, err
	}
	s.interrupt = interrupt
	m.mu.Unlock()

	r, err := m.visitKeeper(waking, s, true)
	if r == nil && err == nil {
		began := time.Now()
		if r, err = m.wake(waking, s, ws, visit{visitor, ctx}); m.Woke != nil {
			m.Woke(!ws.Cloned, time.Since(began), err)
		}
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	s.interrupt = nil
	if err != nil {
		if ctx.Err() == nil && visitor.from == nil {
			s.failure = &failure{err}
		}
		return nil, err
	}
	m.publish(s, r)
	return m.lease(s, ws)
}

// visit is the visitor who performs a wake. Their leaving abandons a clone, which
// may be using their agent, but not the start of a sandbox: an IDE that gives up
// on a slow start finds the sandbox ready when it tries again.
type visit struct {
	Visitor
	stay context.Context
}

var errCollision = fault.New(fault.Exists, "this workspace's id is taken by another one; use a branch with another name")

// wake leaves the workspace ready, or else without a sandbox. The caller holds the turn.
func (m *Manager) wake(ctx context.Context, s *slot, ws store.Workspace, v visit) (*run, error) {
	began := time.Now()
	ws, err := m.claim(ws, v.from != nil)
	if err != nil {
		return nil, err
	}
	m.logs.status(ws)
	s.forgetLatest()
	s.duty.set(s.lock.Term())
	var r *run
	made := false
	if ws.Cloned {
		s.progress.say("waking " + ws.Name())
	} else {
		s.progress.say("creating " + ws.Name())
		made, err = m.createVolume(ctx, ws, v.from)
	}
	if err == nil {
		r, err = m.start(ctx, ws, s.progress.say)
	}
	// Only a volume that this very wake made is known to hold nobody's work.
	discard := err != nil && made && v.from != nil
	if err == nil && !ws.Cloned {
		fill := m.checkout
		if v.from != nil {
			fill = m.restore
		}
		err = fill(ctx, r, v, &s.progress)
		if discard = err != nil && made; err == nil {
			err = m.change(ws.ID, func(ws *store.Workspace) { ws.Cloned, ws.Restoring = true, false })
		}
	}
	if err == nil {
		r, err = m.furnish(ctx, s, r, v)
	}
	if err == nil {
		err = m.change(ws.ID, func(ws *store.Workspace) { ws.Phase, ws.LastUsed = store.Ready, store.Now() })
	}
	if err == nil {
		r.from = v.from
		m.Log.Info("workspace ready", "workspace", ws.ID, "user", ws.Owner, "created", !ws.Cloned, "took", time.Since(began))
		return r, nil
	}

	reason := err
	if ctx.Err() != nil {
		err, reason = context.Cause(ctx), nil
	}
	m.logs.say(ws.ID, fault.Message(err))
	m.Log.Warn("workspace did not start", "workspace", ws.ID, "user", ws.Owner, "error", err)
	if r != nil {
		r.close(err)
	}
	switch {
	case s.lock.Lost() != nil:
	case discard:
		_ = m.erase(ws.ID)
	case v.from != nil && !made: // any volume is someone's earlier work, and stays
		_ = m.Store.Update(func(tx store.Tx) error { return tx.Workspaces().Delete(ws.ID) })
	default:
		_ = m.settle(ws.ID, reason)
	}
	return nil, err
}

// claim moves the workspace to provisioning, and creates its record if it is new.
func (m *Manager) claim(want store.Workspace, mustBeNew bool) (ws store.Workspace, err error) {
	err = m.Store.Update(func(tx store.Tx) error {
		ws, err = tx.Workspaces().Get(want.ID)
		switch {
		case errors.Is(err, store.ErrNotFound) && want.Cloned:
			return fault.New(fault.NotFound, "the workspace %s was just deleted; log in again to make a new one", want.Name())
		case errors.Is(err, store.ErrNotFound):
			if err := m.checkQuota(tx, want.Owner); err != nil {
				return err
			}
			ws = want
			if err := tx.Append(store.Event{Time: time.Now().UTC(), Kind: store.ChangeEvent, Action: "workspace create", User: ws.Owner, Workspace: ws.ID, Target: ws.Name()}); err != nil {
				return err
			}
			ws.Created, ws.LastUsed = store.Now(), store.Now()
		case err != nil:
			return err
		case mustBeNew:
			return errOccupied(ws)
		case !ws.Same(want):
			return errCollision
		case ws.Phase == store.Deleting:
			return fault.New(fault.Unavailable, "the workspace %s is partly deleted; finish that with `workspace delete %s`, then log in again", ws.Name(), ws.ID)
		}
		ws.Phase, ws.Reason = store.Provisioning, ""
		return tx.Workspaces().Put(ws)
	})
	return ws, err
}

func (m *Manager) checkQuota(tx store.Tx, owner string) error {
	owned, err := tx.Workspaces().CountOwnedBy(owner)
	if err == nil && m.Quota > 0 && owned >= m.Quota {
		return fault.New(fault.Limit, "you have reached your quota of %d workspaces. See them with `workspace list`, and make room with `workspace delete`", m.Quota)
	}
	return err
}
