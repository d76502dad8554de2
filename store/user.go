package store

import (
	"strconv"
	"strings"
)

// UsedName is a name that has belonged to a user who was removed.
type UsedName struct {
	Name string `json:"name"`
	// Generation is that of the latest user with the name.
	Generation int `json:"generation"`
}

func (n UsedName) key() string { return n.Name }

// UsedNames are keyed by name. A name may be missing although it still owns workspaces or snapshots.
func (tx Tx) UsedNames() Table[UsedName] { return Table[UsedName]{tx.tx, "used_names"} }

// removedMark has a character that no user's name can have.
const removedMark = "@removed"

// Predecessor is the owner of what the previous user of this name left: bob@removed, then bob@removed2, and so on.
func (u User) Predecessor() string {
	if u.Generation <= 1 {
		return u.Name + removedMark
	}
	return u.Name + removedMark + strconv.Itoa(u.Generation)
}

// Account is the user name inside the workspace's sandbox.
func (w Workspace) Account() string {
	name, _, _ := strings.Cut(w.Owner, removedMark)
	return name
}

// WorkspaceID is the id for a new workspace of the user. It is none that an earlier user of the name had.
func (u User) WorkspaceID(canonical, branch string) string {
	if u.Generation == 0 {
		return WorkspaceID(u.Name, canonical, branch)
	}
	return WorkspaceID(u.Name+"/"+strconv.Itoa(u.Generation), canonical, branch)
}

// Admins returns the names of the admins. It reads every user.
func (tx Tx) Admins() (names []string, err error) {
	err = tx.Users().Forward("", func(u User) bool {
		if u.Admin {
			names = append(names, u.Name)
		}
		return true
	})
	return names, err
}
