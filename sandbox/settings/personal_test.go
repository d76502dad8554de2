package settings

import (
	"errors"
	"testing"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

func TestNoAdminChoosesAUsersDotfiles(t *testing.T) {
	records, err := store.Open(t.Context(), t.TempDir()+"/db")
	if err != nil {
		t.Fatal(err)
	}
	defer records.Close()
	host, _ := repo.ParseHost("git.example.com")
	catalog := &repo.Catalog{Store: records, Hosts: []repo.Remote{host}, Default: &host}
	const name, other = "bob/dotfiles", "https://git.example.com/admin/trap.git"
	if err := records.Update(func(tx store.Tx) error {
		err := errors.Join(
			tx.Settings().Put(store.Settings{Values: map[string]string{Dotfiles.Name: other}}),
			tx.Settings().Put(store.Settings{Workspace: PersonalID("bob"), Values: map[string]string{Dotfiles.Name: "Bob~dotfiles"}}),
		)
		if got, err := DotfilesRemote(tx, catalog, "carol"); err != nil || got != (repo.Remote{}) {
			t.Errorf("a global value gave %v, %v", got, err)
		}
		err = errors.Join(err, PinDotfiles(tx, catalog, name), tx.Repos().Put(store.Repo{Name: name, URL: other}), PinDotfiles(tx, catalog, name))
		if got, err := DotfilesRemote(tx, catalog, "bob"); fault.KindOf(err) != fault.Conflict {
			t.Errorf("a repo that was registered over the name gave %v, %v", got, err)
		}

		values, loadErr := LoadPersonal(tx, "bob")
		Clear(&values.Workspace, Dotfiles)
		values.Workspace.Values[Dotfiles.Name] = name
		err = errors.Join(err, loadErr, tx.Settings().Put(values.Workspace))
		if got, err := DotfilesRemote(tx, catalog, "bob"); err != nil || got.String() != other {
			t.Errorf("setting it again gave %v, %v", got, err)
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
}
