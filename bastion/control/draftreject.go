package control

import (
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/draft"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/store"
)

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
