package control

import (
	"cmp"
	"context"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/draft"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/store"
)

// A face that reloads by itself cannot know what its user has read, so nothing here but
// ApproveShown notes a draft as seen.

// Peek lists all the drafts that the actor can see, the oldest first.
func (ds *Drafts) Peek(actor Actor) ([]Draft, error) {
	drafts, err := ds.load(actor, "")
	described := make([]Draft, len(drafts))
	for i, d := range drafts {
		described[i] = describeDraft(d)
	}
	return described, err
}

// CountPending counts those of Peek that wait for a decision.
func (ds *Drafts) CountPending(actor Actor) (int, error) {
	return store.Read(ds.store, func(tx store.Tx) (pending int, err error) {
		drafts, err := visibleDrafts(tx, actor)
		for _, d := range drafts {
			if d.Status == store.Pending {
				pending++
			}
		}
		return pending, err
	})
}

// Preview is a policy's text before and after an approval.
type Preview struct{ Before, After string }

// Preview shows what approving the rule of shown would make of its workspace's own policy.
func (ds *Drafts) Preview(actor Actor, shown Draft) (Preview, error) {
	return store.Read(ds.store, func(tx store.Tx) (Preview, error) {
		d, err := getDraft(tx, actor, shown.ID)
		if err != nil {
			return Preview{}, err
		}
		record, err := tx.LatestPolicy(d.Scope)
		if err != nil {
			return Preview{}, err
		}
		d.Rule = shown.Rule
		before := cmp.Or(record.YAML, policy.Empty)
		rule, err := draft.Rule(d)
		if err != nil {
			return Preview{}, err
		}
		after, _, err := policy.Add(before, rule)
		return Preview{before, after}, err
	})
}

// ApproveShown is Approve, unless the draft's rule or status is no longer that of shown.
func (ds *Drafts) ApproveShown(ctx context.Context, actor Actor, shown Draft) (Draft, error) {
	err := ds.store.Update(func(tx store.Tx) error {
		d, err := getDraft(tx, actor, shown.ID)
		if err != nil {
			return err
		} else if d.Rule != shown.Rule || d.Status != shown.Status {
			return fault.Wrap(ErrStale, fault.Exists, "the draft has been changed since you saw it; read it, then approve it again")
		}
		markSeen(&d, actor)
		return tx.Drafts().Put(d)
	})
	if err != nil {
		return Draft{}, err
	}
	return ds.approve(ctx, actor, shown.ID, shown.Rule)
}
