package control

import (
	"errors"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
)

// Global stands in place of a workspace's name, for what holds for the whole gateway.
const Global = ""

// AgentSuffix follows a workspace's name to mean its agent side. Neither a repo nor a branch can hold a colon.
const AgentSuffix = ":" + store.AgentSide

// cutSide returns a workspace's name without its side, and that side.
func cutSide(name string) (workspace, side string) {
	if workspace, ok := strings.CutSuffix(name, AgentSuffix); ok {
		return workspace, store.AgentSide
	}
	return strings.TrimSuffix(name, ":"+store.PersonSide), store.PersonSide
}

// findScope returns the zero workspace for Global.
func (f *finder) findScope(actor Actor, name string) (store.Workspace, store.Scope, error) {
	if name == Global {
		_, err := f.authorizer.account(actor)
		return store.Workspace{}, store.Global, err
	}
	name, side := cutSide(name)
	ws, err := f.find(actor, name)
	return ws, store.Scope{Workspace: ws.ID, Side: side}, err
}

// stillExists keeps a change that raced a delete from leaving records for the next workspace of that id.
func stillExists(tx store.Tx, scope store.Scope) error {
	_, err := tx.Workspaces().Get(scope.Workspace)
	if scope != store.Global && errors.Is(err, store.ErrNotFound) {
		return fault.New(fault.NotFound, "the workspace has been deleted; see the others with `workspace list`")
	}
	return nil
}

func personScope(id string) store.Scope { return store.Scope{Workspace: id, Side: store.PersonSide} }
