package store

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"time"
)

// Phase is where a workspace stands in its life.
//
//	provisioning → ready | error
//	ready        → sleeping | error
//	sleeping, error → provisioning
//	any          → deleting, which only ends with the record
type Phase string

// The phases.
const (
	Provisioning Phase = "provisioning"
	Ready        Phase = "ready"
	Sleeping     Phase = "sleeping"
	Failed       Phase = "error"
	Deleting     Phase = "deleting"
)

// Stopped reports whether a workspace in this phase has no sandbox, and nothing under way.
func (p Phase) Stopped() bool { return p == Sleeping || p == Failed }

// Workspace is one user's checkout of one branch of one repo.
type Workspace struct {
	ID string `json:"id"`
	// Owner, Canonical and Branch make the id, and never change.
	Owner     string `json:"owner"`
	Canonical string `json:"canonical"`
	Branch    string `json:"branch"`

	Repo    string `json:"repo"`    // the name it was first opened by
	URL     string `json:"url"`     // where it is cloned from
	Base    string `json:"base"`    // the repo's default branch when the workspace was made
	Default bool   `json:"default"` // a login without a branch leads here
	// Restoring means that a restore made its volume and has not finished, so all of it may be removed.
	Restoring bool `json:"restoring"`
	Agent     bool `json:"agent"`  // it has an agent side whenever it is awake
	Cloned    bool `json:"cloned"` // the first checkout was completed
	// Head is the branch or commit that its sandbox last said is checked out, unless that is Branch.
	Head string `json:"head,omitempty"`

	Phase    Phase     `json:"phase"`
	Reason   string    `json:"reason"` // in phase error: the cause and the next step
	Created  time.Time `json:"created"`
	LastUsed time.Time `json:"last_used"`
	// StayAsleep is set by a stop, and cleared by the next wake.
	StayAsleep bool `json:"stay_asleep,omitempty"`
	// Interrupted is nil unless a login has yet to be told of one.
	Interrupted *Interruption `json:"interrupted,omitempty"`
}

// StaysAsleep reports whether someone has stopped the workspace, so that nothing automatic may wake it.
func (w Workspace) StaysAsleep() bool { return w.StayAsleep && w.Phase.Stopped() }

// WorkspaceID is short enough to collide on purpose, so whoever finds a record
// by it must also compare with Same.
func WorkspaceID(owner, canonical, branch string) string {
	sum := sha256.Sum256([]byte(owner + "\x00" + canonical + "\x00" + branch))
	return hex.EncodeToString(sum[:6])
}

// Same reports whether both are the same user's checkout of the same repo and branch.
func (w Workspace) Same(other Workspace) bool {
	return w.Owner == other.Owner && w.Canonical == other.Canonical && w.Branch == other.Branch
}

// Name is how commands and messages refer to the workspace.
func (w Workspace) Name() string { return w.Repo + "+" + w.Branch }

func (w Workspace) key() string { return w.ID }

// ownership indexes workspaces by owner, so that a login reads only its user's.
type ownership struct {
	Owner string `json:"owner"`
	ID    string `json:"id"`
}

func (o ownership) key() string { return o.Owner + "/" + o.ID }

// Workspaces are keyed by id and indexed by owner.
type Workspaces struct {
	Table[Workspace]
	owners Table[ownership]
}

// Workspaces returns the table of workspaces.
func (tx Tx) Workspaces() Workspaces {
	return Workspaces{Table[Workspace]{tx.tx, "workspaces"}, Table[ownership]{tx.tx, "workspace_owners"}}
}

// Workspace reads one record in a transaction of its own.
func (s *Store) Workspace(id string) (Workspace, error) {
	return Read(s, func(tx Tx) (Workspace, error) { return tx.Workspaces().Get(id) })
}

// Put creates or replaces a workspace.
func (t Workspaces) Put(w Workspace) error {
	return errors.Join(t.Table.Put(w), t.owners.Put(ownership{w.Owner, w.ID}))
}

// Delete succeeds for a missing workspace too.
func (t Workspaces) Delete(id string) error {
	w, err := t.Get(id)
	if errors.Is(err, ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	return errors.Join(t.Table.Delete(id), t.owners.Delete(ownership{w.Owner, id}.key()))
}

// OwnedBy returns one user's workspaces, ordered by id.
func (t Workspaces) OwnedBy(owner string) ([]Workspace, error) {
	owned, err := t.owners.WithPrefix(owner + "/")
	if err != nil {
		return nil, err
	}
	workspaces := make([]Workspace, len(owned))
	for i, o := range owned {
		if workspaces[i], err = t.Get(o.ID); err != nil {
			return nil, err
		}
	}
	return workspaces, nil
}

// DeleteWorkspace removes a workspace and all that belongs to it, so that one
// made later under the same id inherits nothing.
func (tx Tx) DeleteWorkspace(id string) error {
	return errors.Join(tx.Workspaces().Delete(id), tx.Attachments().DeleteAll(id), tx.Policies().DeleteAll(id),
		tx.Drafts().DeleteAll(id), tx.Settings().DeleteAll(id), tx.Usage().Delete(id), tx.Environments().Delete(id),
		tx.Sites().Delete(id), tx.DeleteTokens(func(t Token) bool { return t.Workspace == id }))
}
