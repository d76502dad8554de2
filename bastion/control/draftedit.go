package control

import (
	"cmp"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/textfile"
	"github.com/postern-ssh/postern/sandbox/egress/draft"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/store"
)

// revise gives a draft another rule, which only the actor has then seen.
func revise(d *store.Draft, actor Actor, rule policy.Rule) (err error) {
	if d.Rule, err = rule.YAML(); err == nil {
		_, err = policy.ParseRule(rule.Name, d.Rule)
	}
	if err == nil && len(d.Rule) > maxRuleSize {
		return fault.New(fault.Limit, "a draft's rule may have %d KiB; put a larger one in the policy itself", maxRuleSize>>10)
	}
	d.Revision++
	markSeen(d, actor)
	return err
}

// DraftEdit changes a draft's rule: all of it by YAML, or else the fields that are set.
type DraftEdit struct {
	YAML         []byte
	Host, Binary string
	Port         uint16
	AnyBinary    bool
	Access       AccessLevel
}

func (e DraftEdit) apply(rule policy.Rule) (policy.Rule, error) {
	if e.YAML != nil {
		return policy.ParseRule(rule.Name, textfile.Decode(e.YAML))
	}
	for i := range rule.Endpoints {
		endpoint := &rule.Endpoints[i]
		endpoint.Host = cmp.Or(e.Host, endpoint.Host)
		if e.Port != 0 {
			endpoint.Ports = []uint16{e.Port}
		}
		if e.Access != "" {
			endpoint.Access, endpoint.Allow = e.Access, nil
		}
	}
	if e.AnyBinary {
		rule.Binaries = nil
	} else if e.Binary != "" {
		rule.Binaries = []policy.Binary{{Path: e.Binary}}
	}
	return rule, nil
}

// Edit changes what approval would add. It allows nothing, so an owner may do it where only admins decide.
func (ds *Drafts) Edit(actor Actor, id string, edit DraftEdit) (edited Draft, err error) {
	err = ds.recorder.change(actor, func(tx store.Tx) (change, error) {
		d, err := getDraft(tx, actor, id)
		if err != nil {
			return change{}, err
		} else if d.Status == store.Approved {
			return change{}, fault.New(fault.Conflict, "the draft is approved; change the policy itself, or first run `draft revoke %s`", d.ID)
		}
		rule, err := draft.Rule(d)
		if err == nil {
			rule, err = edit.apply(rule)
		}
		if err == nil {
			err = revise(&d, actor, rule)
		}
		if err != nil {
			return change{}, err
		}
		edited = describeDraft(d)
		return decide(tx, actor, &d, "edit")
	})
	return edited, err
}
