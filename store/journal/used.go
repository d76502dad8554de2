package journal

import (
	"errors"
	"slices"
	"time"

	"github.com/postern-ssh/postern/store"
)

// used is one of a user's keys, a token or a workspace.
type used struct{ user, fingerprint, token, workspace string }

func (j *Journal) touch(what used) { j.add(func(b *batch) { b.lastUsed[what] = store.Now() }) }

// UsedKey notes that a user has just logged in with a key.
func (j *Journal) UsedKey(user, fingerprint string) {
	j.touch(used{user: user, fingerprint: fingerprint})
}

// UsedToken notes that a token has just been accepted. A busy one costs a write each second.
func (j *Journal) UsedToken(token store.Token) {
	if token.LastUsed.Before(store.Now()) {
		j.touch(used{token: token.ID})
	}
}

// UsedWorkspace notes that a session has just entered or left a workspace.
func (j *Journal) UsedWorkspace(id string) {
	j.touch(used{workspace: id})
	j.workspaceUsed.Store(true)
}

// FlushWorkspaces is Flush for a reader of workspaces, who need not wait for anything else.
func (j *Journal) FlushWorkspaces() {
	if j.workspaceUsed.Swap(false) {
		j.Flush()
	}
}

// write skips what has been deleted meanwhile, and never moves a time back.
func (u used) write(tx store.Tx, at time.Time) (err error) {
	switch {
	case u.token != "":
		var token store.Token
		if token, err = tx.Tokens().Get(u.token); err == nil && at.After(token.LastUsed) {
			token.LastUsed = at
			err = tx.Tokens().Put(token)
		}
	case u.workspace != "":
		var ws store.Workspace
		if ws, err = tx.Workspaces().Get(u.workspace); err == nil && at.After(ws.LastUsed) {
			ws.LastUsed = at
			err = tx.Workspaces().Put(ws)
		}
	default:
		var user store.User
		user, err = tx.Users().Get(u.user)
		if i := slices.IndexFunc(user.Keys, func(k store.Key) bool { return k.Fingerprint == u.fingerprint }); i >= 0 && at.After(user.Keys[i].LastUsed) {
			user.Keys[i].LastUsed = at
			err = tx.Users().Put(user)
		}
	}
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	return err
}
