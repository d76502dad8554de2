package control

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/store"
)

// Repos manages the registered repos.
type Repos struct {
	store    *store.Store
	catalog  *repo.Catalog
	finder   *finder
	recorder *recorder
}

// Repo describes a registered repo.
type Repo struct {
	Name     string    `json:"name"`
	URL      string    `json:"url"`
	Writable bool      `json:"writable"`
	Created  time.Time `json:"created"`
}

// List lists the registered repos. Every user may open each of them.
func (r *Repos) List(actor Actor) ([]Repo, error) {
	return store.Read(r.store, func(tx store.Tx) (repos []Repo, err error) {
		if _, err := account(tx, actor); err != nil {
			return nil, err
		}
		records, err := tx.Repos().All()
		for _, record := range records {
			repos = append(repos, Repo(record))
		}
		return repos, err
	})
}

// check returns the record to store. Only a path is tried: a URL may need a user's agent.
func (r *Repos) check(ctx context.Context, want Repo) (store.Repo, error) {
	name, err := target.RepoName(want.Name)
	if err != nil {
		return store.Repo{}, err
	}
	remote, err := repo.Parse(want.URL)
	switch {
	case err != nil:
	case remote.Scheme == repo.File:
		_, err = repo.PathBranches(ctx, remote.Path, r.catalog.Private)
	case want.Writable:
		err = fault.New(fault.Invalid, "--writable applies only to a path on the gateway's machine; leave it out, since the git server decides who may push")
	}
	return store.Repo{Name: name, URL: remote.String(), Writable: want.Writable, Created: store.Now()}, err
}

// Add registers a repo. Adding the same one again only changes whether it is writable.
func (r *Repos) Add(ctx context.Context, actor Actor, want Repo) (Repo, error) {
	// Before check, whose answer would tell anyone what is on the gateway's machine.
	if err := r.store.View(func(tx store.Tx) error { return requireAdmin(tx, actor, "register repos") }); err != nil {
		return Repo{}, err
	}
	record, err := r.check(ctx, want)
	if err != nil {
		return Repo{}, err
	}
	err = r.recorder.change(actor, func(tx store.Tx) (change, error) {
		if old, err := tx.Repos().Get(record.Name); err == nil && (old.URL != record.URL || old.Writable == record.Writable) {
			return change{}, fault.New(fault.Exists, "the repo %s is already registered; choose another name, or run `repo remove %[1]s` first", old.Name)
		}
		if err := settings.PinDotfiles(tx, r.catalog, record.Name); err != nil {
			return change{}, err
		}
		return change{action: "repo add", target: record.Name, detail: fmt.Sprint(record.URL, " writable: ", record.Writable), egress: true}, tx.Repos().Put(record)
	})
	return Repo(record), err
}

// Seed applies the operator's flags, which win over what is stored under the
// name. A repo that an admin made writable stays so while its URL is the same.
func (r *Repos) Seed(ctx context.Context, want Repo) (Repo, error) {
	record, err := r.check(ctx, want)
	if err != nil {
		return Repo{}, err
	}
	return Repo(record), r.store.Update(func(tx store.Tx) error {
		if old, err := tx.Repos().Get(record.Name); err == nil && old.URL == record.URL {
			return nil
		}
		return errors.Join(tx.Repos().Put(record), tx.Append(change{action: "repo from flags", target: record.Name, detail: record.URL}.event(Actor{})))
	})
}

// Remove unregisters a repo. Its workspaces stay, but can no longer reach it if it is a path or private.
func (r *Repos) Remove(actor Actor, typed string) (removed Repo, err error) {
	err = r.recorder.change(actor, func(tx store.Tx) (change, error) {
		if err := requireAdmin(tx, actor, "remove repos"); err != nil {
			return change{}, err
		}
		name, err := target.RepoName(typed)
		if err != nil {
			return change{}, err
		}
		record, err := tx.Repos().Get(name)
		if errors.Is(err, store.ErrNotFound) {
			return change{}, fault.New(fault.NotFound, "no repo is registered as %s; see the names with `repo list`", name)
		}
		removed = Repo(record)
		return change{action: "repo remove", target: name, egress: true}, errors.Join(err, settings.PinDotfiles(tx, r.catalog, name), tx.Repos().Delete(name))
	})
	return removed, err
}

// Branches asks a repo for its branches, with the credentials that a login to it would have.
func (r *Repos) Branches(ctx context.Context, actor Actor, typed string, agent SSHAgent) (repo.Branches, error) {
	providers, err := store.Read(r.store, func(tx store.Tx) ([]store.Provider, error) {
		if _, err := account(tx, actor); err != nil {
			return nil, err
		}
		return access.Attached(tx, actor.User, personScope(""))
	})
	if err != nil {
		return repo.Branches{}, err
	}
	name, err := target.ParseWorkspace(typed)
	if err != nil {
		return repo.Branches{}, err
	}
	remote, err := r.catalog.Resolve(name.Repo)
	if err != nil {
		return repo.Branches{}, err
	}
	_, offered, err := r.finder.listBranches(ctx, actor, remote, name.Repo, repoCredentials{agent, providers})
	return offered, err
}
