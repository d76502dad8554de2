package control

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/quota"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
)

// finder turns a workspace's name into its record, and only for an actor who may use that workspace.
type finder struct {
	store      *store.Store
	catalog    *repo.Catalog
	lister     *repo.Lister
	access     *access.Loader
	authorizer *authorizer
	listings   quota.Table
}

// maxListings is how many lists of branches are read for one user at a time. Each may take 64 MiB, and others wait.
const maxListings = 4

// candidates are a user's workspaces of the repo that a name stands for.
type candidates struct {
	user   store.User
	own    []store.Workspace
	remote repo.Remote
	// unresolved says why the name cannot create a workspace. Workspaces that were made
	// under it, before its repo was removed, still match it.
	unresolved error
}

func (f *finder) candidates(actor Actor, name target.Workspace) (found candidates, err error) {
	owned, err := store.Read(f.store, func(tx store.Tx) (_ []store.Workspace, err error) {
		if found.user, err = account(tx, actor); err != nil {
			return nil, err
		}
		return tx.Workspaces().OwnedBy(actor.User)
	})
	found.remote, found.unresolved = f.catalog.Resolve(name.Repo)
	canonical := found.remote.Canonical()
	for _, ws := range owned {
		switch {
		case name.Branch == "" && strings.EqualFold(name.Repo, ws.ID):
			ws.Default = true // in this copy only: an id needs no branch
			return candidates{user: found.user, own: []store.Workspace{ws}}, nil
		case found.unresolved == nil && ws.Canonical == canonical, found.unresolved != nil && strings.EqualFold(ws.Repo, name.Repo):
			found.own = append(found.own, ws)
		}
	}
	return found, err
}

// direct finds the actor's workspace by its id, or by its repo and exact branch, without reading their others.
func (f *finder) direct(actor Actor, name target.Workspace) (store.Workspace, bool) {
	want := store.Workspace{Owner: actor.User, Branch: name.Branch}
	if name.Branch != "" {
		remote, err := f.catalog.Resolve(name.Repo)
		if err != nil {
			return store.Workspace{}, false
		}
		want.Canonical = remote.Canonical()
	} else if !target.IsID(name.Repo) {
		return store.Workspace{}, false
	}
	ws, err := store.Read(f.store, func(tx store.Tx) (store.Workspace, error) {
		user, err := account(tx, actor)
		if err != nil {
			return store.Workspace{}, err
		} else if name.Branch == "" {
			return tx.Workspaces().Get(strings.ToLower(name.Repo))
		}
		return tx.Workspaces().Get(user.WorkspaceID(want.Canonical, want.Branch))
	})
	// The caller's full search reports an error, and finds a workspace that was transferred, whose id is not made from this user.
	return ws, err == nil && ws.Owner == actor.User && (name.Branch == "" || ws.Same(want))
}

// exact takes an empty branch for the default one.
func (f candidates) exact(branch string) (store.Workspace, bool) {
	i := slices.IndexFunc(f.own, func(ws store.Workspace) bool { return ws.Branch == branch || branch == "" && ws.Default })
	if i < 0 {
		return store.Workspace{}, false
	}
	return f.own[i], true
}

func (f candidates) branches() (names []string) {
	for _, ws := range f.own {
		names = append(names, ws.Branch)
	}
	return names
}

// match is exact, and else a unique match that ignores case; failing both, it returns missing.
func (f candidates) match(branch string, missing error) (store.Workspace, error) {
	matched, err := repo.MatchBranch(branch, f.branches())
	if ws, ok := f.exact(matched); ok && (matched != "" || branch == "") {
		return ws, nil
	} else if err != nil {
		return store.Workspace{}, err
	}
	return store.Workspace{}, missing
}

// repoCredentials are what a user has for reading a repo.
type repoCredentials struct {
	agent repo.Agent
	// providers take precedence over those with auto-attach.
	providers []store.Provider
}

// locate returns the actor's workspace of that name, or describes the one to
// create. Only a name that matches no workspace exactly makes it ask the repo.
func (f *finder) locate(ctx context.Context, actor Actor, name target.Workspace, with repoCredentials) (store.Workspace, error) {
	if ws, ok := f.direct(actor, name); ok {
		return ws, nil
	}
	found, err := f.candidates(actor, name)
	if err != nil {
		return store.Workspace{}, err
	}
	if ws, ok := found.exact(name.Branch); ok {
		return ws, nil
	}
	if found.unresolved != nil {
		return found.match(name.Branch, found.unresolved)
	}
	automatic, err := store.Read(f.store, func(tx store.Tx) ([]store.Provider, error) { return access.Attached(tx, actor.User, personScope("")) })
	if err != nil {
		return store.Workspace{}, err
	}
	with.providers = append(with.providers, automatic...)
	remote, offered, err := f.listBranches(ctx, actor, found.remote, name.Repo, with)
	if err != nil {
		return found.match(name.Branch, err)
	}

	branch := offered.Default
	if name.Branch != "" {
		if branch, err = offered.Match(name.Branch, found.branches()); err != nil {
			return store.Workspace{}, err
		}
	}
	// The first workspace of the default branch keeps the short name, even if the repo's default changes later.
	_, taken := found.exact("")
	isDefault := branch == offered.Default && !taken
	if ws, ok := found.exact(branch); ok {
		if isDefault {
			err = f.markDefault(ws.ID)
		}
		return ws, err
	}
	return store.Workspace{
		ID:    found.user.WorkspaceID(remote.Canonical(), branch),
		Owner: actor.User, Canonical: remote.Canonical(), Branch: branch,
		Repo: strings.ToLower(name.Repo), URL: remote.String(), Base: offered.Default, Default: isDefault,
	}, nil
}

// listBranches also tries the name in lower case, for a case-sensitive git server.
func (f *finder) listBranches(ctx context.Context, actor Actor, remote repo.Remote, name string, with repoCredentials) (repo.Remote, repo.Branches, error) {
	listing, err := f.listings.Take(ctx, 1, quota.Limit{Holder: actor.User, Max: maxListings})
	if err != nil {
		return remote, repo.Branches{}, err
	}
	defer listing.Release()
	authorization := gitAuthorization(f.access, remote, with.providers...)
	offered, err := f.lister.Branches(ctx, remote, with.agent, authorization)
	if fault.KindOf(err) == fault.NotFound {
		if lower, lowerErr := f.catalog.Resolve(strings.ToLower(name)); lowerErr == nil && lower != remote {
			remote = lower
			offered, err = f.lister.Branches(ctx, remote, with.agent, authorization)
		}
	}
	return remote, offered, err
}

func (f *finder) markDefault(id string) error {
	return f.store.Update(func(tx store.Tx) error {
		ws, err := tx.Workspaces().Get(id)
		if err != nil {
			return err
		}
		ws.Default = true
		return tx.Workspaces().Put(ws)
	})
}

// find returns an existing workspace: the actor's, or for an admin anyone's by its
// id or with its owner's name. To all others, another user's workspace does not exist.
func (f *finder) find(actor Actor, typed string) (store.Workspace, error) {
	if name, ok := strings.CutSuffix(typed, AgentSuffix); ok {
		return store.Workspace{}, fault.New(fault.Invalid, "that names an agent side, and this applies to a whole workspace; write %.300s, or see `help agent`", name)
	}
	ws, err := f.findNamed(actor, typed)
	if kind := fault.KindOf(err); kind == fault.NotFound || kind == fault.Invalid {
		if shown, ok := f.findShown(actor, typed); ok {
			return shown, nil
		}
	}
	return ws, err
}

func (f *finder) findNamed(actor Actor, typed string) (store.Workspace, error) {
	name, err := target.ParseWorkspace(typed)
	if err != nil {
		return store.Workspace{}, err
	} else if ws, ok := f.direct(actor, name); ok {
		return ws, nil
	}
	if target.IsID(typed) {
		ws, err := store.Read(f.store, func(tx store.Tx) (store.Workspace, error) {
			if err := requireAdmin(tx, actor, ""); err != nil {
				return store.Workspace{}, err
			}
			return tx.Workspaces().Get(strings.ToLower(typed))
		})
		if fault.KindOf(err) != fault.Denied && !errors.Is(err, store.ErrNotFound) {
			return ws, err
		}
	}
	found, err := f.candidates(actor, name)
	if err != nil {
		return store.Workspace{}, err
	}
	return found.match(name.Branch, fault.New(fault.NotFound, "you have no workspace %s; see the names and ids with `workspace list`", name))
}

// findOwn is find for what not even an admin may do to another's workspace. action completes "only NAME can".
func (f *finder) findOwn(actor Actor, name, action string) (store.Workspace, error) {
	ws, err := f.find(actor, name)
	if err == nil && ws.Owner != actor.User {
		return store.Workspace{}, fault.New(fault.Denied, "only %s can %s; an admin can stop or delete it", ws.Owner, action)
	}
	return ws, err
}

// locateOwn is locate for a name as it was typed. action completes "only NAME can".
func (f *finder) locateOwn(ctx context.Context, actor Actor, typed, action string, visitor workspace.Visitor) (store.Workspace, error) {
	if target.IsID(typed) {
		return f.findOwn(actor, typed, action)
	}
	var ws store.Workspace
	name, err := target.ParseWorkspace(typed)
	if err == nil {
		ws, err = f.locate(ctx, actor, name, repoCredentials{agent: visitor.Agent})
	}
	if err != nil {
		if shown, ok := f.findShown(actor, typed); ok {
			return f.findOwn(actor, shown.ID, action)
		}
	}
	return ws, err
}
