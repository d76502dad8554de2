package control

import (
	"cmp"
	"context"
	"errors"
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
	// parallelApprovals overlaps the look-ups of ApproveAll.
	parallelApprovals = 16
)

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
func (ds *Drafts) approve(ctx context.Context, actor Actor, id, shown string) (approved Draft, err error) {
	seen, err := store.Read(ds.store, func(tx store.Tx) (store.Draft, error) {
		d, err := getDraft(tx, actor, id)
		if err == nil {
			_, err = ds.requireOwnPolicy(tx, actor, d.Scope)
		}
		return d, err
	})
	if err != nil {
		return Draft{}, err
	}
	errChanged := fault.Wrap(ErrStale, fault.Exists, "the draft has been changed since you saw it; look at it with `draft show %s`, then approve it again", seen.ID)
	if shown != "" && shown != seen.Rule || seen.Revision > 1 && seen.SeenBy[actor.User] != seen.Revision {
		return Draft{}, errChanged
	}
	rule, widened, err := ds.withAddresses(ctx, seen)
	if err != nil {
		return Draft{}, err
	}
	var outcome error
	err = ds.recorder.change(actor, func(tx store.Tx) (change, error) {
		d, err := getDraft(tx, actor, id)
		if err != nil {
			return change{}, err
		} else if d.Rule != seen.Rule {
			return change{}, errChanged
		}
		if draft.NeedsAdmin(rule) {
			outcome = requireAdmin(tx, actor, "approve a draft for a private address")
		}
		// Nobody has seen the addresses yet, so they are only written into the draft.
		if widened {
			err := revise(&d, actor, rule)
			outcome = cmp.Or(outcome, fault.Wrap(ErrStale, fault.Exists, "that name resolves to a private address, so the draft was changed to: %s. If that is correct, approve it again", rule))
			ch, decideErr := decide(tx, actor, &d, "edit")
			return ch, errors.Join(err, decideErr)
		} else if outcome != nil {
			return change{}, outcome
		}
		ch, err := ds.apply(tx, actor, &d, rule)
		approved = describeDraft(d)
		return ch, err
	})
	return approved, cmp.Or(err, outcome)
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

// apply also restores the rule of an approved draft that a later policy dropped.
func (ds *Drafts) apply(tx store.Tx, actor Actor, d *store.Draft, rule policy.Rule) (change, error) {
	record, err := ds.requireOwnPolicy(tx, actor, d.Scope)
	if err != nil {
		return change{}, err
	}
	current, err := policy.Parse(record.YAML)
	if err != nil || d.Status == store.Approved && current.Has(rule) {
		return change{}, err
	}
	if !current.Has(rule) { // as it does after a rollback to when the draft was approved
		if d.Status == store.Approved {
			record.YAML, err = policy.Remove(record.YAML, rule)
		}
		if err == nil {
			record.YAML, rule.Name, err = policy.Add(record.YAML, rule)
		}
		if err == nil {
			_, err = putPolicy(tx, actor, record, "approve "+d.ID)
		}
		if err != nil {
			return change{}, err
		}
	}
	d.Status, d.Applied = store.Approved, rule.Name
	return decide(tx, actor, d, "approve")
}

// Approval is the result for one draft in ApproveAll.
type Approval struct {
	Draft
	Problem string `json:"problem"` // empty if it was approved
}

// ApproveAll approves a workspace's pending drafts that the actor has been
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
	shown, err := ds.markShown(actor, drafts)
	if err != nil {
		return nil, err
	}
	approvals := make([]Approval, len(drafts))
	var group errgroup.Group
	group.SetLimit(parallelApprovals)
	for i, d := range drafts {
		approvals[i] = Approval{shown[i], "you had not seen this draft yet; run the command again to approve it too"}
		if d.SeenBy[actor.User] == d.Revision || unseen {
			group.Go(func() error {
				if approved, err := ds.approve(ctx, actor, d.ID, d.Rule); err != nil {
					approvals[i].Problem = fault.Message(err)
				} else {
					approvals[i] = Approval{Draft: approved}
				}
				return nil
			})
		}
	}
	return approvals, group.Wait()
}

// Reject rejects a draft. It revokes one that is approved.
func (ds *Drafts) Reject(actor Actor, id string) (Draft, error) {
	return ds.reject(actor, id, false)
}

// Revoke takes out of the policy what the draft's approval put in.
func (ds *Drafts) Revoke(actor Actor, id string) (Draft, error) {
	return ds.reject(actor, id, true)
}

func (ds *Drafts) reject(actor Actor, id string, mustBeApproved bool) (rejected Draft, err error) {
	err = ds.recorder.change(actor, func(tx store.Tx) (change, error) {
		d, err := getDraft(tx, actor, id)
		if err != nil {
			return change{}, err
		}
		action := "reject"
		switch {
		case d.Status == store.Approved:
			action, err = "revoke", ds.withdraw(tx, actor, d)
		case mustBeApproved:
			err = fault.New(fault.Conflict, "the draft is %s, and only an approved draft can be revoked; see the drafts with `draft list`", d.Status)
		default:
			err = requirePolicyEditor(tx, actor, d.Scope)
		}
		if rejected = describeDraft(d); err != nil || d.Status == store.Rejected {
			return change{}, err
		}
		d.Status, d.Applied, rejected.Status = store.Rejected, "", store.Rejected
		return decide(tx, actor, &d, action)
	})
	return rejected, err
}

func (ds *Drafts) withdraw(tx store.Tx, actor Actor, d store.Draft) error {
	record, err := ds.requireOwnPolicy(tx, actor, d.Scope)
	if err != nil {
		return err
	}
	rule, err := draft.Rule(d)
	if err != nil {
		return err
	}
	before := record.YAML
	if record.YAML, err = policy.Remove(before, rule); err != nil || record.YAML == before {
		return err
	}
	_, err = putPolicy(tx, actor, record, "revoke "+d.ID)
	return err
}
