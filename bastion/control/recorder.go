package control

import (
	"log/slog"
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// recorder commits every change that a user makes.
type recorder struct {
	store  *store.Store
	guards *side.Guards
	log    *slog.Logger
}

// change describes what an operation did. An empty action means that it did nothing.
type change struct {
	action, workspace, target, detail string
	// egress is set if sandboxes must reload their policy and variables: those of the workspace, or all if it is empty.
	egress bool
	// only narrows that to the sandboxes of these workspaces, unless it is nil.
	only []string
}

// maxNarrowed is the most workspaces that are refreshed one by one, instead of all at once.
const maxNarrowed = 32

// narrowTo narrows a change of a provider to the sandboxes that can have it, so that no other user's can delay it.
func (ch change) narrowTo(tx store.Tx, p Provider) (change, error) {
	if !ch.egress || p.Shared || p.Inference {
		return ch, nil
	}
	owned, err := tx.Workspaces().OwnedBy(p.Owner)
	if len(owned) <= maxNarrowed {
		ch.only = []string{}
		for _, ws := range owned {
			ch.only = append(ch.only, ws.ID)
		}
	}
	return ch, err
}

func (ch change) event(actor Actor) store.Event {
	return store.Event{
		Time: time.Now().UTC(), Kind: store.ChangeEvent, Action: ch.action, User: actor.User,
		Workspace: ch.workspace, Target: plain.Clip(ch.target, 400), Detail: plain.Clip(ch.detail, 400),
	}
}

// change commits an operation together with its audit entry, and applies it to running sandboxes.
func (r *recorder) change(actor Actor, operation func(store.Tx) (change, error)) error {
	var ch change
	err := r.store.Update(func(tx store.Tx) (err error) {
		if ch, err = operation(tx); err != nil || ch.action == "" {
			return err
		}
		return tx.Append(ch.event(actor))
	})
	if err != nil || ch.action == "" {
		return err
	}
	r.log.Info(ch.action, "by", actor.User, "workspace", ch.workspace, "target", ch.target)
	if ch.egress && ch.only == nil {
		r.guards.Refresh(ch.workspace)
	}
	var refreshing sync.WaitGroup
	for _, id := range ch.only {
		refreshing.Go(func() { r.guards.Refresh(id) })
	}
	refreshing.Wait()
	return nil
}

// record is change for an operation that writes nothing else.
func (r *recorder) record(actor Actor, ch change) error {
	return r.change(actor, func(store.Tx) (change, error) { return ch, nil })
}

// nextRevision is the revision that the current transaction will have.
func nextRevision(tx store.Tx) (uint64, error) {
	revision, err := tx.Revision()
	return revision + 1, err
}
