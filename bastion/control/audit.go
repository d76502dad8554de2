package control

import (
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/store"
)

const maxAuditRows = 10_000

// change describes what an operation did. An empty action means that it did nothing.
type change struct {
	action, workspace, target, detail string
	// egress is set if it bears on what sandboxes may reach or are told: the workspace's, or all if that is empty.
	egress bool
	// only narrows that to the sandboxes of these workspaces, unless it is nil.
	only []string
}

// maxNarrowed is how many workspaces are worth telling one by one.
const maxNarrowed = 32

// reaches narrows a change of a provider to the sandboxes that can have it, so that no other user's can delay it.
func (ch change) reaches(tx store.Tx, p Provider) (change, error) {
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
func (c *Control) change(actor Actor, operation func(store.Tx) (change, error)) error {
	var ch change
	err := c.Store.Update(func(tx store.Tx) (err error) {
		if ch, err = operation(tx); err != nil || ch.action == "" {
			return err
		}
		return tx.Append(ch.event(actor))
	})
	if err != nil || ch.action == "" {
		return err
	}
	c.Log.Info(ch.action, "by", actor.User, "workspace", ch.workspace, "target", ch.target)
	if ch.egress && ch.only == nil {
		c.Manager.Refresh(ch.workspace)
	}
	var refreshing sync.WaitGroup
	for _, id := range ch.only {
		refreshing.Go(func() { c.Manager.Refresh(id) })
	}
	refreshing.Wait()
	return nil
}

// record is change for an operation that writes nothing else.
func (c *Control) record(actor Actor, ch change) error {
	return c.change(actor, func(store.Tx) (change, error) { return ch, nil })
}

// nextRevision is that of the change under way.
func nextRevision(tx store.Tx) (uint64, error) {
	revision, err := tx.Revision()
	return revision + 1, err
}

// RefuseLogin records that a client offered keys for name, and none was accepted.
func (c *Control) RefuseLogin(name, client string) {
	host, _, _ := net.SplitHostPort(client)
	c.Journal.Record(store.Event{Kind: store.LoginEvent, Action: "refused", Target: plain.Clip(name, 32), Detail: "from " + host})
}

// AuditFilter narrows Audit. Empty fields match all.
type AuditFilter struct {
	Kind            store.EventKind
	User, Workspace string
	Since           time.Time
	Limit           int
}

// Audit returns the latest events, the oldest first. An admin sees all; anyone
// else sees what they did, and what was done in or to their workspaces.
func (c *Control) Audit(actor Actor, filter AuditFilter) (events []store.Event, err error) {
	kinds := []store.EventKind{store.LoginEvent, store.SessionEvent, store.ChangeEvent, store.EgressEvent}
	if filter.Limit < 1 || filter.Limit > maxAuditRows {
		return nil, fault.New(fault.Invalid, "the limit must be from 1 to %d; narrow the search with --kind, --workspace or --since", maxAuditRows)
	} else if filter.Kind != "" && !slices.Contains(kinds, filter.Kind) {
		return nil, fault.New(fault.Invalid, "that is not a kind of event; use login, session, change or egress")
	}
	if filter.Workspace != "" && !target.IsID(filter.Workspace) { // an id may be a deleted workspace's
		ws, err := c.find(actor, filter.Workspace)
		if err != nil {
			return nil, err
		}
		filter.Workspace = ws.ID
	}
	c.Journal.Flush()
	err = c.Store.View(func(tx store.Tx) error {
		user, err := account(tx, actor)
		if err != nil {
			return err
		}
		owned, err := tx.Workspaces().OwnedBy(user.Name)
		theirs := map[string]bool{}
		for _, ws := range owned {
			theirs[ws.ID] = true
		}
		shown := func(e store.Event) bool {
			// Not what an earlier user of the same name did.
			own := !e.Time.Before(user.Created) && (e.User == user.Name || theirs[e.Workspace])
			return (user.Admin || own) && (filter.User == "" || filter.User == e.User) && (filter.Workspace == "" || filter.Workspace == e.Workspace)
		}
		for _, kind := range kinds {
			if found := 0; filter.Kind == "" || filter.Kind == kind {
				err = errors.Join(err, tx.Events(kind).Backward("", func(e store.Event) bool {
					if e.Time.Before(filter.Since) {
						return false
					} else if shown(e) {
						events, found = append(events, e), found+1
					}
					return found < filter.Limit
				}))
			}
		}
		return err
	})
	slices.SortFunc(events, func(a, b store.Event) int { return a.Time.Compare(b.Time) })
	return events[max(0, len(events)-filter.Limit):], err
}
