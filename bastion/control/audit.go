package control

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

const maxAuditRows = 10_000

// Audit reads the audit trail.
type Audit struct {
	store   *store.Store
	journal *journal.Journal
	finder  *finder
}

// AuditEvent is an entry of the audit trail.
type AuditEvent = store.Event

// AuditKind is login, session, change or egress.
type AuditKind = store.EventKind

// AuditFilter narrows Audit.List. Empty fields match all.
type AuditFilter struct {
	Kind            AuditKind
	User, Workspace string
	Since           time.Time
	Limit           int
}

// concerns returns who acted, or for a refused login whom the client claimed to be.
func concerns(e store.Event) string {
	if e.Kind == store.LoginEvent && e.Action == store.Refused {
		return e.Target
	}
	return e.User
}

// List returns the latest events, the oldest first. An admin sees all; anyone
// else sees what they did, and what was done in or to their workspaces.
func (a *Audit) List(actor Actor, filter AuditFilter) (events []AuditEvent, err error) {
	kinds := []store.EventKind{store.LoginEvent, store.SessionEvent, store.ChangeEvent, store.EgressEvent}
	switch {
	case filter.Limit < 1 || filter.Limit > maxAuditRows:
		return nil, fault.New(fault.Invalid, "the limit must be from 1 to %d; narrow the search with --kind, --workspace or --since", maxAuditRows)
	case filter.Kind != "" && !slices.Contains(kinds, filter.Kind):
		return nil, fault.New(fault.Invalid, "that is not a kind of event; use login, session, change or egress")
	case filter.Kind != "":
		kinds = []store.EventKind{filter.Kind}
	}
	if filter.Workspace != "" && !target.IsID(filter.Workspace) { // an id may be a deleted workspace's
		ws, err := a.finder.find(actor, strings.TrimSuffix(filter.Workspace, AgentSuffix))
		if err != nil {
			return nil, err
		}
		filter.Workspace = ws.ID
	}
	a.journal.Flush()
	err = a.store.View(func(tx store.Tx) error {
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
			return (user.Admin || own) && (filter.User == "" || strings.EqualFold(filter.User, concerns(e))) && (filter.Workspace == "" || filter.Workspace == e.Workspace)
		}
		for _, kind := range kinds {
			for _, trail := range tx.Trails(kind) {
				found := 0
				err = errors.Join(err, trail.Backward("", func(e store.Event) bool {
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
