package workspace

import (
	"errors"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
)

// ErrStopped is for an automatic visitor of a workspace that someone has stopped.
var ErrStopped = fault.New(fault.Unavailable, "this workspace was stopped, and a page's own requests do not wake it; open its address in a tab, and wake it there")

// markStopped keeps automatic visitors from waking the workspace, until another visitor has.
func (op *operation) markStopped() error {
	return op.m.Store.Update(func(tx store.Tx) error {
		ws, err := tx.Workspaces().Get(op.id)
		if err = errors.Join(err, op.lock.Lost()); err != nil {
			return err
		}
		ws.StayAsleep = true
		return tx.Workspaces().Put(ws)
	})
}

// checkStopped reads the record under the lock, since the visitor may have waited behind the stop itself.
func (op *operation) checkStopped(v Visitor) error {
	if !v.Automatic {
		return nil
	}
	ws, err := op.m.Store.Workspace(op.id)
	if errors.Is(err, store.ErrNotFound) {
		return nil // the wake says that it is gone
	} else if ws.StaysAsleep() {
		return ErrStopped
	}
	return err
}
