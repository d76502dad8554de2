package control

import (
	"slices"
	"strings"

	"github.com/postern-ssh/postern/store"
)

// findShown takes the other names that the faces show for a workspace: USER+REPO+BRANCH, as the menu has it for an admin;
// the user name of a login; and REPO+BRANCH after REPO has come to mean another repo. It is tried after the usual name.
func (f *finder) findShown(actor Actor, typed string) (found store.Workspace, ok bool) {
	typed = strings.ReplaceAll(typed, "~", "/")
	owner, rest, _ := strings.Cut(typed, "+")
	// If the first word is a repo too, then api+fix is a branch of it, and never the repo fix of the user api.
	_, notRepo := f.catalog.Resolve(owner)
	owner = strings.ToLower(owner)
	matches, err := store.Read(f.store, func(tx store.Tx) ([]store.Workspace, error) {
		user, err := account(tx, actor)
		if err != nil {
			return nil, err
		}
		own, err := tx.Workspaces().OwnedBy(user.Name)
		own = slices.DeleteFunc(own, func(ws store.Workspace) bool { return ws.Name() != typed })
		if err != nil || len(own) > 0 || rest == "" || owner != user.Name && !user.Admin {
			return own, err
		}
		theirs, err := tx.Workspaces().OwnedBy(owner)
		return slices.DeleteFunc(theirs, func(ws store.Workspace) bool {
			return rest != ws.Name() && rest != ws.ID && (notRepo == nil || !ws.Default || rest != ws.Repo)
		}), err
	})
	if err != nil || len(matches) != 1 { // on an error, the caller reports its own
		return store.Workspace{}, false
	}
	return matches[0], true
}
