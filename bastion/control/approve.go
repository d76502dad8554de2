package control

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/draft"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/store"
)

const (
	// lookupTimeout is short, since a name that does not resolve is approved unchanged.
	lookupTimeout = 3 * time.Second
	// parallelLookups overlaps the look-ups of ApproveAll.
	parallelLookups = 16
)

var errUnseen = fault.New(fault.Conflict, "you had not seen this draft yet; run the command again to approve it too")

// requireOwnPolicy returns the scope's own latest policy, if the actor may change it and that would have an effect.
func (ds *Drafts) requireOwnPolicy(tx store.Tx, actor Actor, scope store.Scope) (store.Policy, error) {
	if err := requirePolicyEditor(tx, actor, scope); err != nil {
		return store.Policy{}, err
	}
	effective, err := ds.access.Policy(tx, scope)
	if err == nil && effective.Source == "global" {
		err = fault.New(fault.Denied, "a global policy overrides this workspace's policy, so the change would have no effect; ask an admin to edit the global policy with `policy set --global`")
	}
	return effective.Record, err
}

// Approve merges a draft's rule into the policy. A refusal's text or a list
// shows a draft's first revision; after an edit, the actor must have seen that one.
func (ds *Drafts) Approve(ctx context.Context, actor Actor, id string) (Draft, error) {
	return ds.approve(ctx, actor, id, "")
}

// approve refuses any rule but shown, unless that is empty.
func (ds *Drafts) approve(ctx context.Context, actor Actor, id, shown string) (Draft, error) {
	seen, err := store.Read(ds.store, func(tx store.Tx) (store.Draft, error) {
		d, err := getDraft(tx, actor, id)
		if err == nil {
			_, err = ds.requireOwnPolicy(tx, actor, d.Scope)
		}
		return d, err
	})
	if err != nil {
		return Draft{}, err
	} else if shown != "" && shown != seen.Rule || seen.Revision > 1 && seen.SeenBy[actor.User] != seen.Revision {
		return Draft{}, errDraftChanged(seen.ID)
	}
	c := &candidate{Draft: seen}
	if c.rule, c.widened, err = ds.withAddresses(ctx, seen); err == nil {
		err = ds.commit(actor, []*candidate{c})
	}
	if err = cmp.Or(err, c.problem); err != nil {
		return Draft{}, err
	}
	return describeDraft(c.Draft), nil
}

// withAddresses returns the draft's rule with the allowed_ips that it needs in order to work.
func (ds *Drafts) withAddresses(ctx context.Context, d store.Draft) (rule policy.Rule, widened bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	rule, err = draft.Rule(d)
	for i, e := range rule.Endpoints {
		if strings.Contains(e.Host, "*") {
			continue
		}
		private, refusal := ds.gate.Lookup(ctx, policy.Address{Host: e.Host, Port: e.Ports[0]}, policy.Reach{Public: true, Ranges: e.AllowedIPs})
		if refusal != nil && private != nil {
			rule.Endpoints[i].AllowedIPs, widened = draft.Ranges(private), true
		} else if fault.KindOf(refusal) == fault.Denied {
			return rule, false, refusal
		}
	}
	return rule, widened, err
}

// Approval is the result for one draft in ApproveAll.
type Approval struct {
	Draft
	Problem string `json:"problem"` // empty if it was approved
}

// ApproveAll approves, as one change, a workspace's pending drafts that the actor has been
// shown. A sandbox can add one at any moment, so the others are shown instead, unless unseen is set.
func (ds *Drafts) ApproveAll(ctx context.Context, actor Actor, workspace string, unseen bool) ([]Approval, error) {
	ws, err := ds.finder.find(actor, workspace)
	if err != nil {
		return nil, err
	}
	if _, err := store.Read(ds.store, func(tx store.Tx) (store.Policy, error) { return ds.requireOwnPolicy(tx, actor, personScope(ws.ID)) }); err != nil {
		return nil, err
	}
	drafts, err := ds.load(actor, ws.ID)
	if err != nil {
		return nil, err
	}
	drafts = slices.DeleteFunc(drafts, func(d store.Draft) bool { return d.Status != store.Pending })
	if _, err := ds.markShown(actor, drafts); err != nil {
		return nil, err
	}
	candidates := make([]*candidate, len(drafts))
	var group errgroup.Group
	group.SetLimit(parallelLookups)
	for i, d := range drafts {
		c := &candidate{Draft: d, problem: errUnseen}
		if candidates[i] = c; d.SeenBy[actor.User] == d.Revision || unseen {
			group.Go(func() error {
				c.rule, c.widened, c.problem = ds.withAddresses(ctx, d)
				return ctx.Err()
			})
		}
	}
	if err := group.Wait(); err != nil {
		return nil, err
	} else if err := ds.commit(actor, candidates); err != nil {
		return nil, err
	}
	approvals := make([]Approval, len(drafts))
	for i, c := range candidates {
		if approvals[i].Draft = describeDraft(c.Draft); c.problem != nil {
			approvals[i].Problem = fault.Message(c.problem)
		}
	}
	return approvals, nil
}
