package control

import (
	"errors"
	"slices"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/store"
)

// Settings manages global, workspace and personal settings.
type Settings struct {
	store    *store.Store
	services *services.Services
	finder   *finder
	recorder *recorder
}

// SettingKey defines a setting: its name, its type and who may change it.
type SettingKey = settings.Key

// SettingKeys lists the keys of workspaces, and then the personal ones.
func SettingKeys() []SettingKey { return slices.Concat(settings.Keys, settings.PersonalKeys) }

// FindSetting returns the key with that name.
func FindSetting(name string) (SettingKey, error) { return settings.Find(name) }

// Setting is a key with its effective value.
type Setting struct {
	Key       string `json:"key"`
	Value     string `json:"value"`
	Source    string `json:"source"` // default, workspace, global or user
	Type      string `json:"type"`
	AdminOnly bool   `json:"admin_only"`
	Help      string `json:"help"`
	Revision  uint64 `json:"revision"`
	// Note follows a change that does not apply everywhere at once, and says when it will.
	Note string `json:"note,omitempty"`
}

func describeSetting(key settings.Key, values settings.Values) Setting {
	value, source := values.Lookup(key)
	return Setting{key.Name, value, source, key.Type.Name, key.AdminOnly, key.Help, values.Revision(), ""}
}

// List lists every key as a workspace has it, or as set globally and by the actor.
func (s *Settings) List(actor Actor, workspace string) (all []Setting, err error) {
	_, scope, err := s.finder.findScope(actor, workspace)
	if err != nil {
		return nil, err
	}
	values, err := store.Read(s.store, func(tx store.Tx) (settings.Values, error) { return settings.Load(tx, scope.Workspace) })
	for _, key := range settings.Keys {
		all = append(all, describeSetting(key, values))
	}
	if err == nil && scope == store.Global {
		values, err = store.Read(s.store, func(tx store.Tx) (settings.Values, error) { return settings.LoadPersonal(tx, actor.User) })
		for _, key := range settings.PersonalKeys {
			all = append(all, describeSetting(key, values))
		}
	}
	return all, err
}

// Set returns the effective value, which under a global one is not the one just set.
func (s *Settings) Set(actor Actor, workspace, name, value string) (Setting, error) {
	return s.update(actor, workspace, name, &value)
}

// Unset returns the value that applies from now on.
func (s *Settings) Unset(actor Actor, workspace, name string) (Setting, error) {
	return s.update(actor, workspace, name, nil)
}

func (s *Settings) update(actor Actor, workspace, name string, value *string) (effective Setting, err error) {
	_, scope, err := s.finder.findScope(actor, workspace)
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
			return Setting{}, fault.New(fault.Invalid, "%s is a personal setting, and is the same for all your workspaces; set it without naming a workspace", key.Name)
		}
	}
	err = s.recorder.change(actor, func(tx store.Tx) (change, error) {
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
		settings.Clear(&layer, key)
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
	if err == nil && key.Identity() {
		effective.Note = updateIdentity(s.store, s.services, actor.User)
	} else if err == nil && key.Personal() {
		effective.Note = "It applies to the workspaces that you create from now on; those that exist keep their dotfiles."
	}
	return effective, err
}
