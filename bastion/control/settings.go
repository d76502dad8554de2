package control

import (
	"errors"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/store"
)

// Setting is a key with its effective value.
type Setting struct {
	Key       string `json:"key"`
	Value     string `json:"value"`
	Source    string `json:"source"` // default, workspace, global or user
	Type      string `json:"type"`
	AdminOnly bool   `json:"admin_only"`
	Help      string `json:"help"`
	Revision  uint64 `json:"revision"`
}

func describeSetting(key settings.Key, values settings.Values) Setting {
	value, source := values.Lookup(key)
	return Setting{key.Name, value, source, key.Type.Name, key.AdminOnly, key.Help, values.Revision()}
}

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
func (c *Control) findScope(actor Actor, name string) (store.Workspace, store.Scope, error) {
	if name == Global {
		_, err := c.account(actor)
		return store.Workspace{}, store.Global, err
	}
	name, side := cutSide(name)
	ws, err := c.find(actor, name)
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

// Settings lists every key as a workspace has it, or as set globally and by the actor.
func (c *Control) Settings(actor Actor, workspace string) (all []Setting, err error) {
	_, scope, err := c.findScope(actor, workspace)
	if err != nil {
		return nil, err
	}
	values, err := store.Read(c.Store, func(tx store.Tx) (settings.Values, error) { return settings.Load(tx, scope.Workspace) })
	for _, key := range settings.Keys {
		all = append(all, describeSetting(key, values))
	}
	if err == nil && scope == store.Global {
		values, err = store.Read(c.Store, func(tx store.Tx) (settings.Values, error) { return settings.LoadPersonal(tx, actor.User) })
		for _, key := range settings.PersonalKeys {
			all = append(all, describeSetting(key, values))
		}
	}
	return all, err
}

// SetSetting returns the effective value, which under a global one is not the one just set.
func (c *Control) SetSetting(actor Actor, workspace, name, value string) (Setting, error) {
	return c.changeSetting(actor, workspace, name, &value)
}

// UnsetSetting returns the value that applies from now on.
func (c *Control) UnsetSetting(actor Actor, workspace, name string) (Setting, error) {
	return c.changeSetting(actor, workspace, name, nil)
}

func (c *Control) changeSetting(actor Actor, workspace, name string, value *string) (effective Setting, err error) {
	_, scope, err := c.findScope(actor, workspace)
	if err != nil {
		return Setting{}, err
	}
	key, err := settings.Find(name)
	if err != nil {
		return Setting{}, err
	}
	id := scope.Workspace
	if key.Personal() {
		if id = settings.PersonalID(actor.User); scope != store.Global {
			return Setting{}, fault.New(fault.Invalid, "%s is your own, and applies to every workspace that you make; set it without naming one", key.Name)
		}
	}
	err = c.change(actor, func(tx store.Tx) (change, error) {
		if id == "" || key.AdminOnly {
			if err := requireAdmin(tx, actor, "change that setting"); err != nil {
				return change{}, err
			}
		}
		ch := change{action: "settings unset", workspace: scope.Workspace, target: key.Name, egress: !key.Personal()}
		layer, err := tx.Settings().GetOr(store.Settings{Workspace: id, Values: map[string]string{}})
		if err := errors.Join(err, stillExists(tx, scope)); err != nil {
			return change{}, err
		}
		delete(layer.Values, key.Name)
		if value != nil {
			if ch.detail, err = key.Parse(*value); err != nil {
				return change{}, err
			}
			ch.action, layer.Values[key.Name] = "settings set", ch.detail
		}
		layer.Revision++
		putErr := tx.Settings().Put(layer)
		values, err := settings.Load(tx, id)
		effective = describeSetting(key, values)
		return ch, errors.Join(putErr, err)
	})
	return effective, err
}
