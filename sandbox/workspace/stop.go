package workspace

import (
	"cmp"
	"context"
	"errors"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
)

const (
	stopTimeout   = 2 * time.Minute
	deleteTimeout = 10 * time.Minute
)

// Stop puts a workspace to sleep. Its sessions, and logins that wait for it, end with cause.
func (m *Manager) Stop(ctx context.Context, id string, cause error) error {
	return m.preempt(ctx, id, cause, func() error { return m.settle(id, nil) })
}

// Delete removes a workspace with all its data. Its sessions end with cause.
func (m *Manager) Delete(ctx context.Context, id string, cause error) error {
	return m.preempt(ctx, id, cause, func() error { return m.erase(id) })
}

// preempt ends the workspace's wake or run, and then does act with the turn held.
func (m *Manager) preempt(ctx context.Context, id string, cause error, act func() error) error {
	s, err := m.hold(id)
	if err != nil {
		return err
	}
	defer m.drop(s)
	m.interrupt(id, cause)
	end := ending{id, fault.Send(cause)}
	if _, err := interruptQuestion.Ask(ctx, m.Store.Peers, end); err != nil {
		return err
	}
	if err := m.takeTurn(ctx, s); err != nil {
		return err
	}
	defer s.endTurn()
	m.endRun(id, cause)
	// The caller's own session may be among those that end.
	if _, err := withdrawQuestion.Ask(context.WithoutCancel(ctx), m.Store.Peers, end); err != nil {
		return err
	}
	s.forgetLatest()
	if err := act(); !errors.Is(err, store.ErrNotFound) {
		return err
	}
	return nil // the wake that was interrupted has removed it
}

// interrupt ends the wake that this replica has under way, if any.
func (m *Manager) interrupt(id string, cause error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if s := m.slots[id]; s != nil && s.interrupt != nil {
		s.interrupt(cause)
	}
}

// settle ends the sandbox, and records the workspace as asleep, or as failed
// for reason. Like erase, it finishes whether or not anyone still waits.
func (m *Manager) settle(id string, reason error) error {
	if err := m.turnLost(id); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	var sides errgroup.Group
	sides.Go(func() error { return m.stopAgent(id) })
	stopErr := cmp.Or(m.Driver.Stop(ctx, id), sides.Wait())
	if reason == nil {
		reason = stopErr
	}
	err := errors.Join(stopErr, m.change(id, func(ws *store.Workspace) {
		if ws.Phase == store.Ready {
			ws.LastUsed = store.Now()
		}
		switch {
		case ws.Phase == store.Deleting:
		case reason != nil:
			ws.Phase, ws.Reason = store.Failed, fault.Message(reason)
		default:
			ws.Phase, ws.Reason = store.Sleeping, ""
		}
	}))
	if err != nil || reason != nil {
		m.Log.Warn("workspace stopped", "workspace", id, "error", errors.Join(reason, err))
	} else {
		m.Log.Info("workspace asleep", "workspace", id)
	}
	return err
}

// erase marks the record first and removes it last, so that Adopt can finish an
// erase that a crash cut short, and no volume is ever left without a record.
func (m *Manager) erase(id string) error {
	if err := m.turnLost(id); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), deleteTimeout)
	defer cancel()
	err := m.change(id, func(ws *store.Workspace) { ws.Phase, ws.Reason = store.Deleting, "" })
	if err == nil {
		err = m.stopAgent(id)
	}
	if err == nil {
		err = m.Driver.Delete(ctx, id)
	}
	if err == nil {
		err = m.Store.Update(func(tx store.Tx) error { return errors.Join(m.turnLost(id), tx.DeleteWorkspace(id)) })
	}
	if err != nil {
		m.Log.Warn("workspace not deleted", "workspace", id, "error", err)
		return err
	}
	m.logs.forget(id)
	m.Log.Info("workspace deleted", "workspace", id)
	return nil
}
