package control

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/draft"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

const (
	maxDecisions = 50 // kept for one draft
	maxRuleSize  = 16 << 10
)

// Drafts manages proposed policy rules.
type Drafts struct {
	store    *store.Store
	gate     *gate.Gate
	access   *access.Loader
	journal  *journal.Journal
	finder   *finder
	recorder *recorder
}

// DraftStatus says whether a draft has been decided, and how.
type DraftStatus = store.DraftStatus

// The statuses.
const (
	DraftPending  = store.Pending
	DraftApproved = store.Approved
	DraftRejected = store.Rejected
)

// AccessLevel is read-only, read-write or full.
type AccessLevel = policy.Access

// Draft describes a proposed rule. Host, Port and Binary are what the sandbox
// asked for. Rule is what approval adds, and Allows says the same in a line.
type Draft struct {
	ID         string      `json:"id"`
	Workspace  string      `json:"workspace"`
	Side       string      `json:"side"`
	Host       string      `json:"host"`
	Port       uint16      `json:"port"`
	Binary     string      `json:"binary"`
	Status     DraftStatus `json:"status"`
	Count      uint64      `json:"count"`
	FirstSeen  time.Time   `json:"first_seen"`
	LastSeen   time.Time   `json:"last_seen"`
	Rule       string      `json:"rule"`
	Allows     string      `json:"allows"`
	Revision   int         `json:"revision"`
	NeedsAdmin bool        `json:"needs_admin"`
}

// Address is the host:port that the sandbox asked for.
func (d Draft) Address() string { return policy.Address{Host: d.Host, Port: d.Port}.String() }

func describeDraft(d store.Draft) Draft {
	rule, _ := draft.Rule(d) // checked when it was stored
	return Draft{d.ID, d.Workspace, d.Side, d.Host, d.Port, d.Binary, d.Status, d.Count, d.FirstSeen, d.LastSeen, d.Rule, rule.String(), d.Revision, draft.NeedsAdmin(rule)}
}

// getDraft finds a draft of a workspace that the actor owns, or any for an admin.
func getDraft(tx store.Tx, actor Actor, id string) (store.Draft, error) {
	user, err := account(tx, actor)
	if err != nil {
		return store.Draft{}, err
	}
	d, err := tx.Drafts().Get(strings.ToLower(id))
	if ws, _ := tx.Workspaces().Get(d.Workspace); errors.Is(err, store.ErrNotFound) || err == nil && ws.Owner != user.Name && !user.Admin {
		return store.Draft{}, fault.New(fault.NotFound, "you have no draft %.40q; see the ids with `draft list`", id)
	}
	return d, err
}

func visibleDrafts(tx store.Tx, actor Actor) (drafts []store.Draft, err error) {
	user, err := account(tx, actor)
	if err != nil {
		return nil, err
	} else if user.Admin {
		return tx.Drafts().All()
	}
	owned, err := tx.Workspaces().OwnedBy(user.Name)
	for _, ws := range owned {
		found, readErr := tx.Drafts().WithPrefix(ws.ID)
		drafts, err = append(drafts, found...), errors.Join(err, readErr)
	}
	return drafts, err
}

// load returns those of one workspace, or of all that the actor can see if its name is empty.
func (ds *Drafts) load(actor Actor, workspace string) (drafts []store.Draft, err error) {
	ws, _, err := ds.finder.findScope(actor, workspace)
	if err != nil {
		return nil, err
	}
	ds.journal.Flush()
	err = ds.store.View(func(tx store.Tx) (err error) {
		if workspace == "" {
			drafts, err = visibleDrafts(tx, actor)
		} else {
			drafts, err = tx.Drafts().WithPrefix(ws.ID)
		}
		return err
	})
	slices.SortStableFunc(drafts, func(a, b store.Draft) int { return a.FirstSeen.Compare(b.FirstSeen) })
	return drafts, err
}

// List lists drafts, the oldest first, and notes that the actor has seen them as they are now.
func (ds *Drafts) List(actor Actor, workspace string, status DraftStatus) ([]Draft, error) {
	if !slices.Contains([]store.DraftStatus{"", store.Pending, store.Approved, store.Rejected}, status) {
		return nil, fault.New(fault.Invalid, "that is not a status; use pending, approved or rejected")
	}
	drafts, err := ds.load(actor, workspace)
	if err != nil {
		return nil, err
	}
	return ds.markShown(actor, slices.DeleteFunc(drafts, func(d store.Draft) bool { return status != "" && d.Status != status }))
}

// Get is List for one draft.
func (ds *Drafts) Get(actor Actor, id string) (Draft, error) {
	ds.journal.Flush()
	d, err := store.Read(ds.store, func(tx store.Tx) (store.Draft, error) { return getDraft(tx, actor, id) })
	if err != nil {
		return Draft{}, err
	}
	described, err := ds.markShown(actor, []store.Draft{d})
	return described[0], err
}

func (ds *Drafts) markShown(actor Actor, drafts []store.Draft) (described []Draft, err error) {
	var unseen []store.Draft
	for _, d := range drafts {
		if described = append(described, describeDraft(d)); d.SeenBy[actor.User] != d.Revision {
			unseen = append(unseen, d)
		}
	}
	if unseen == nil {
		return described, nil
	}
	return described, ds.store.UpdateQuietly(func(tx store.Tx) (err error) {
		for _, shown := range unseen {
			if d, gone := tx.Drafts().Get(shown.ID); gone == nil && d.Rule == shown.Rule {
				markSeen(&d, actor)
				err = errors.Join(err, tx.Drafts().Put(d))
			}
		}
		return err
	})
}

func markSeen(d *store.Draft, actor Actor) {
	if d.SeenBy == nil {
		d.SeenBy = map[string]int{}
	}
	d.SeenBy[actor.User] = d.Revision
}

// noteDecision stores a draft with what the actor did to it.
func noteDecision(tx store.Tx, actor Actor, d *store.Draft, action string) error {
	d.History = append(d.History[max(0, len(d.History)+1-maxDecisions):], store.Decision{Time: time.Now().UTC(), User: actor.User, Action: action})
	return tx.Drafts().Put(*d)
}

// decide is noteDecision for a change of one draft.
func decide(tx store.Tx, actor Actor, d *store.Draft, action string) (change, error) {
	return change{action: "draft " + action, workspace: d.Workspace, target: d.ID, detail: describeDraft(*d).Allows, egress: true}, noteDecision(tx, actor, d, action)
}

// Clear drops a workspace's pending drafts, and returns how many. Decisions stay.
func (ds *Drafts) Clear(actor Actor, workspace string) (cleared int, err error) {
	ws, err := ds.finder.find(actor, workspace)
	if err != nil {
		return 0, err
	}
	err = ds.recorder.change(actor, func(tx store.Tx) (change, error) {
		drafts, err := tx.Drafts().WithPrefix(ws.ID)
		for _, d := range drafts {
			if d.Status == store.Pending {
				cleared, err = cleared+1, errors.Join(err, tx.Drafts().Delete(d.ID))
			}
		}
		return change{action: "draft clear", workspace: ws.ID, egress: true}, err
	})
	return cleared, err
}

// Decision is an entry of a workspace's draft history.
type Decision struct {
	store.Decision
	Draft string `json:"draft"`
	Host  string `json:"host"`
	Port  uint16 `json:"port"`
}

// Address is the host:port that the sandbox asked for.
func (d Decision) Address() string { return policy.Address{Host: d.Host, Port: d.Port}.String() }

// History lists when each draft arose and what was done to it, the oldest first.
func (ds *Drafts) History(actor Actor, workspace string) (history []Decision, err error) {
	drafts, err := ds.load(actor, workspace)
	for _, d := range drafts {
		for _, decision := range append([]store.Decision{{Time: d.FirstSeen, Action: "propose"}}, d.History...) {
			history = append(history, Decision{decision, d.ID, d.Host, d.Port})
		}
	}
	slices.SortStableFunc(history, func(a, b Decision) int { return a.Time.Compare(b.Time) })
	return history, err
}
