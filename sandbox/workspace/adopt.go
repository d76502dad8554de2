package workspace

import (
	"context"
	"errors"
	"slices"

	"github.com/postern-ssh/postern/store"
)

// Adopt brings the records in line with what an earlier gateway, or a replica that has gone, left behind.
// It is first called before any login. It returns as soon as each such workspace's turn is taken or
// asked for, so a slow sandbox delays only the logins to it.
//
// A sandbox without a record is left alone: it ends by itself, and its volume stays.
func (m *Manager) Adopt(ctx context.Context) error {
	if err := m.sweepSnapshots(); err != nil {
		return err
	}
	elsewhere, err := keptQuestion.Ask(ctx, m.Store.Peers, struct{}{})
	if err != nil {
		return err
	}
	kept := slices.Concat(append(elsewhere, m.kept())...)
	running, err := m.Driver.Running(ctx)
	if err != nil {
		return err
	}
	slices.Sort(kept)
	slices.Sort(running)
	unsettled := map[string]bool{} // whether its sandbox runs
	if err := m.Store.View(func(tx store.Tx) error {
		return tx.Workspaces().Forward("", func(ws store.Workspace) bool {
			if _, runs := slices.BinarySearch(running, ws.ID); runs || !atRest(ws) {
				unsettled[ws.ID] = runs
			}
			return true
		})
	}); err != nil {
		return err
	}
	for id, runs := range unsettled {
		if _, isKept := slices.BinarySearch(kept, id); isKept {
			m.logs.open(id)
		} else if err := m.inTurn(id, func(s *slot) { m.adopt(s, runs) }); err != nil {
			return err
		}
	}
	return nil
}

func atRest(ws store.Workspace) bool { return ws.Phase == store.Sleeping || ws.Phase == store.Failed }

// adopt needs runs only as a hint. The caller holds the turn.
func (m *Manager) adopt(s *slot, runs bool) {
	ws, err := m.record(s.id)
	if err != nil {
		return
	}
	if m.Store.Peers != nil {
		var orphan bool
		if orphan, runs = m.orphaned(s, ws, runs); !orphan {
			return
		}
	}
	s.forgetLatest()
	if ws.Phase == store.Deleting || ws.Restoring {
		_ = m.erase(ws.ID)
		return
	}
	// A clone or a set-up that was cut short must not go on beside the one that replaces it.
	if env, _, err := m.environment(ws.ID); !runs || !ws.Cloned || err == nil && !env.Personal {
		_ = m.settle(ws.ID, nil)
		return
	}
	m.logs.status(ws)
	s.duty.set(s.lock.Term())
	r, err := m.start(m.life, ws, func(string) {})
	if err != nil {
		if end, ok := errors.AsType[ended](err); ok {
			err = end.crash // it was on its way out when the last gateway went
		}
		if m.life.Err() == nil {
			_ = m.settle(ws.ID, err)
		}
		return
	}
	if ws.Phase != store.Ready {
		err = m.change(ws.ID, func(ws *store.Workspace) { ws.Phase, ws.Reason = store.Ready, "" })
	}
	m.Log.Info("workspace adopted", "workspace", ws.ID, "error", err)
	r.visited.Store(m.Store.Peers != nil)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.publish(s, r)
}

// orphaned reports whether ws is still to be seen to, since other replicas went on while the turn was awaited.
func (m *Manager) orphaned(s *slot, ws store.Workspace, ran bool) (orphan, runs bool) {
	if _, r := m.published(ws.ID); atRest(ws) || r != nil && s.duty.held() {
		return false, false
	}
	if kept, err := m.askKeeper(m.life, keeperQuery{Workspace: ws.ID}); kept != nil || err != nil {
		return false, false
	}
	if ws.Phase == store.Ready && m.promote(s) {
		return false, false
	}
	m.endRun(ws.ID, errBusy)
	if ran {
		return true, true
	}
	running, err := m.Driver.Running(m.life)
	return err == nil, slices.Contains(running, ws.ID)
}
