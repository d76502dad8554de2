package control

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/draft"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/store"
)

// candidate is a draft on its way to approval.
type candidate struct {
	store.Draft // as the actor saw it, and then as it is stored
	rule        policy.Rule
	// widened means that rule has addresses which nobody has seen yet.
	widened bool
	problem error // why it is not approved
}

// commit approves drafts of one workspace as one change, with one new version of each side's policy.
// A draft that cannot be approved gets its problem, and does not hold up the others.
func (ds *Drafts) commit(actor Actor, candidates []*candidate) error {
	return ds.recorder.change(actor, func(tx store.Tx) (change, error) {
		var approved, edited []*candidate
		bySide := map[store.Scope][]*candidate{}
		for _, c := range candidates {
			if c.problem == nil {
				c.problem = c.reload(tx, actor)
			}
			if c.problem != nil {
				continue
			} else if draft.NeedsAdmin(c.rule) {
				c.problem = requireAdmin(tx, actor, "approve a draft for a private address")
			}
			if c.widened {
				if err := c.showAddresses(tx, actor); err != nil {
					return change{}, err
				}
				edited = append(edited, c)
			} else if c.problem == nil {
				bySide[c.Scope] = append(bySide[c.Scope], c)
			}
		}
		for scope, side := range bySide {
			changed, err := ds.apply(tx, actor, scope, side)
			if err != nil {
				return change{}, err
			}
			approved = append(approved, changed...)
		}
		if approved == nil {
			return summarize("edit", edited), nil
		}
		return summarize("approve", approved), nil
	})
}

func errDraftChanged(id string) error {
	return fault.Wrap(ErrStale, fault.Exists, "the draft has been changed since you saw it; look at it with `draft show %s`, then approve it again", id)
}

// reload refuses a draft that has been edited or rejected during its look-up.
func (c *candidate) reload(tx store.Tx, actor Actor) error {
	d, err := getDraft(tx, actor, c.ID)
	if err != nil {
		return err
	} else if d.Rule != c.Rule || d.Status == store.Rejected && c.Status != store.Rejected {
		return errDraftChanged(c.ID)
	}
	c.Draft, c.rule.Name = d, cmp.Or(d.Applied, c.rule.Name)
	return nil
}

// showAddresses only writes the addresses into the draft.
func (c *candidate) showAddresses(tx store.Tx, actor Actor) error {
	if err := revise(&c.Draft, actor, c.rule); err != nil {
		return err
	}
	c.problem = cmp.Or(c.problem, fault.Wrap(ErrStale, fault.Exists, "that name resolves to a private address, so the draft was changed to: %s. If that is correct, approve it again", c.rule))
	return noteDecision(tx, actor, &c.Draft, "edit")
}

// apply adds rules to one policy, and returns the drafts for which that changed anything.
// It also restores the rule of an approved draft that a later policy dropped.
func (ds *Drafts) apply(tx store.Tx, actor Actor, scope store.Scope, candidates []*candidate) (changed []*candidate, err error) {
	record, err := ds.requireOwnPolicy(tx, actor, scope)
	if err != nil {
		return nil, err
	}
	current, err := policy.Load(record.YAML)
	if err != nil {
		return nil, err
	}
	before := record.YAML
	var rules []policy.Rule
	for _, c := range candidates {
		if c.Status == store.Approved {
			if current.Has(c.rule) {
				continue
			} else if record.YAML, err = policy.Remove(record.YAML, c.rule); err != nil {
				return nil, err
			}
		}
		changed, rules = append(changed, c), append(rules, c.rule)
	}
	if changed == nil {
		return nil, nil
	}
	var names []string
	if record.YAML, names, err = policy.Add(record.YAML, rules...); err != nil {
		return nil, err
	} else if record.YAML != before { // it has the rules already after a rollback to when they were approved
		_, err = putPolicy(tx, actor, record, "approve "+summarize("approve", changed).target)
	}
	for i, c := range changed {
		c.Status, c.Applied = store.Approved, names[i]
		err = errors.Join(err, noteDecision(tx, actor, &c.Draft, "approve"))
	}
	return changed, err
}

// summarize describes a decision on any number of drafts. Each draft's own history has it too.
func summarize(action string, decided []*candidate) change {
	if len(decided) == 0 {
		return change{}
	}
	allows := make([]string, len(decided))
	for i, c := range decided {
		allows[i] = c.rule.String()
	}
	ch := change{action: "draft " + action, workspace: decided[0].Workspace, target: decided[0].ID, detail: strings.Join(allows, "; "), egress: true}
	if len(decided) > 1 {
		ch.target = fmt.Sprint(len(decided), " drafts")
	}
	return ch
}
