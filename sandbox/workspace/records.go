package workspace

import (
	"errors"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/sandbox/workspace/oplock"
	"github.com/postern-ssh/postern/store"
)

var errCollision = fault.New(fault.Exists, "this workspace's id is taken by another one; use a branch with another name")

func errOccupied(ws store.Workspace) error {
	return fault.New(fault.Exists, "the workspace %s already exists, and a restore never overwrites one; name another branch, or delete it first", ws.Name())
}

// records writes workspaces' phases to the store, and announces each one.
type records struct {
	store  *store.Store
	events *events.Hub
	quota  int
}

// claim moves the workspace to provisioning, and creates its record if it is new.
func (r records) claim(want store.Workspace, mustBeNew bool) (ws store.Workspace, err error) {
	err = r.store.Update(func(tx store.Tx) error {
		ws, err = tx.Workspaces().Get(want.ID)
		switch {
		case errors.Is(err, store.ErrNotFound) && want.Cloned:
			return fault.New(fault.NotFound, "the workspace %s was just deleted; log in again to make a new one", want.Name())
		case errors.Is(err, store.ErrNotFound):
			if err := r.checkQuota(tx, want.Owner); err != nil {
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
		ws.Phase, ws.Reason, ws.StayAsleep = store.Provisioning, "", false
		return tx.Workspaces().Put(ws)
	})
	if err == nil {
		r.events.Status(ws)
	}
	return ws, err
}

// unclaim removes a record that claim has just created, and nothing else.
func (r records) unclaim(id string) error {
	return r.store.Update(func(tx store.Tx) error { return tx.Workspaces().Delete(id) })
}

func (r records) checkQuota(tx store.Tx, owner string) error {
	owned, err := tx.Workspaces().CountOwnedBy(owner)
	if err == nil && r.quota > 0 && owned >= r.quota {
		return fault.New(fault.Limit, "you have reached your quota of %d workspaces. See them with `workspace list`, and make room with `workspace delete`", r.quota)
	}
	return err
}

// change edits a record, unless the lock has been lost: the record is then its next holder's.
func (r records) change(lock *oplock.Lock, id string, edit func(*store.Workspace)) error {
	var ws store.Workspace
	err := r.store.Update(func(tx store.Tx) (err error) {
		if err := lock.Lost(); err != nil {
			return err
		}
		if ws, err = tx.Workspaces().Get(id); err != nil {
			return err
		}
		edit(&ws)
		return tx.Workspaces().Put(ws)
	})
	if err == nil {
		r.events.Status(ws)
	}
	return err
}

func (r records) remove(lock *oplock.Lock, id string) error {
	err := r.store.Update(func(tx store.Tx) error { return errors.Join(lock.Lost(), tx.DeleteWorkspace(id)) })
	if err == nil {
		r.events.Deleted(id)
	}
	return err
}
