package workspace

import (
	"context"
	"slices"

	"github.com/postern-ssh/postern/sandbox/workspace/oplock"
	"github.com/postern-ssh/postern/store"
)

// Adopt brings the records in line with what an earlier gateway, or a replica that has gone, left behind.
// It is first called before any login. It returns as soon as each such workspace's lock is taken or
// asked for, so a slow sandbox delays only the logins to it.
//
// A sandbox without a record is left alone: it ends by itself, and its volume stays.
func (m *Manager) Adopt(ctx context.Context) error {
	owned, err := m.Replicas.Owned(ctx)
	if err != nil {
		return err
	}
	owned = append(owned, m.Owned()...)
	running, err := m.Launcher.Driver.Running(ctx)
	if err != nil {
		return err
	}
	slices.Sort(owned)
	slices.Sort(running)
	unsettled := map[string]bool{} // whether its sandbox runs
	if err := m.Store.View(func(tx store.Tx) error {
		return tx.Workspaces().Forward("", func(ws store.Workspace) bool {
			if _, runs := slices.BinarySearch(running, ws.ID); runs || !ws.Phase.Stopped() {
				unsettled[ws.ID] = runs
			}
			return true
		})
	}); err != nil {
		return err
	}
	for id, runs := range unsettled {
		if _, hasOwner := slices.BinarySearch(owned, id); hasOwner {
			m.Events.Open(id)
		} else if err := m.Locks.Go(id, func(lock *oplock.Lock) {
			_ = m.withLock(lock, id, func(op *operation) error { op.adopt(runs); return nil }) // fails only at shutdown
		}); err != nil {
			return err
		}
	}
	return nil
}

// Owned lists the workspaces whose sandboxes this replica owns.
func (m *Manager) Owned() (ids []string) {
	for _, ready := range m.AllLocal() {
		if ready.Ownership.Held() {
			ids = append(ids, ready.Workspace.ID)
		}
	}
	return ids
}
