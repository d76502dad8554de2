package settings

import (
	"errors"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// maxFormer is how many earlier values of a user's git identity are kept.
const maxFormer = 16

// Identity reports whether the key is part of a user's git identity.
func (k Key) Identity() bool { return k.Name == GitName.Name || k.Name == GitEmail.Name }

// Clear takes a key's value out of a layer.
func Clear(layer *store.Settings, k Key) {
	if old, ok := layer.Values[k.Name]; ok && k.Identity() {
		former := append(slices.DeleteFunc(layer.Former[k.Name], func(value string) bool { return value == old }), old)
		if layer.Former == nil {
			layer.Former = map[string][]string{}
		}
		layer.Former[k.Name] = former[max(0, len(former)-maxFormer):]
	} else if k.Name == Dotfiles.Name {
		layer.DotfilesRepo = ""
	}
	delete(layer.Values, k.Name)
}

// PinDotfiles is called before a repo is registered or removed under name. It notes what the name has meant to those
// who take their dotfiles from it: an admin could otherwise put another repo in its place, and so run code as them.
func PinDotfiles(tx store.Tx, catalog *repo.Catalog, name string) error {
	layers, err := tx.Settings().WithPrefix(PersonalID(""))
	for _, layer := range layers {
		typed := strings.ReplaceAll(layer.Values[Dotfiles.Name], "~", "/")
		if layer.DotfilesRepo != "" || !strings.EqualFold(typed, name) {
			continue
		}
		if remote, unknown := catalog.ResolveIn(tx, typed); unknown == nil {
			layer.DotfilesRepo = remote.Canonical()
			err = errors.Join(err, tx.Settings().Put(layer))
		}
	}
	return err
}

// DotfilesRemote returns the repo of a user's dotfiles, or the zero Remote if they have none.
func DotfilesRemote(tx store.Tx, catalog *repo.Catalog, user string) (repo.Remote, error) {
	values, err := LoadPersonal(tx, user)
	name, pinned := values.Get(Dotfiles), values.Workspace.DotfilesRepo
	if err != nil || name == "" {
		return repo.Remote{}, err
	} else if strings.Contains(name, ":") {
		return repo.Parse(name)
	}
	remote, err := catalog.ResolveIn(tx, strings.ReplaceAll(name, "~", "/"))
	if err == nil && pinned != "" && pinned != remote.Canonical() {
		return repo.Remote{}, fault.New(fault.Conflict, "an admin has changed %s from %s to %s. If you trust that repo, run `settings set dotfiles_repo %[1]s` again", name, pinned, remote)
	}
	return remote, err
}
