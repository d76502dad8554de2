package access

import (
	"encoding/json"
	"slices"

	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/store"
)

// Environment returns what was last read of a workspace's devcontainer.json.
func Environment(tx store.Tx, id string) (env store.Environment, config protocol.Devcontainer, err error) {
	if env, err = tx.Environments().GetOr(store.Environment{Workspace: id}); err == nil && env.Config != nil {
		err = json.Unmarshal(env.Config, &config)
	}
	return env, config, err
}

// grantRepo lets the person side reach the repo's host, and the agent side only fetch the repo.
// Over SSH the gate could not tell a fetch from a push, so there the agent side gets nothing.
func (l *Loader) grantRepo(tx store.Tx, a *Access, private bool) error {
	origin := provider.OriginOfRepo(a.Remote)
	switch {
	case a.Remote.Scheme == repo.File:
		return nil // the gate serves it
	case a.Scope.Side == store.PersonSide:
		a.Grants = append(a.Grants, policy.Grant{To: origin.Address, Reason: "it is the workspace's repo", Private: private})
		return nil
	case a.Remote.Scheme == repo.SSH:
		return nil
	}
	fetch := &provider.Scope{Repo: a.Remote}
	a.Grants = append(a.Grants, fetch.Grant(origin.Address, private))
	// A private repo is fetched with the person side's provider, for which the agent gets not even a placeholder.
	theirs, err := Attached(tx, a.Owner, store.Scope{Workspace: a.Scope.Workspace, Side: store.PersonSide})
	for _, record := range theirs {
		if p := l.Open(record); p != nil && p.GitAuthorization(origin) != "" {
			p.Scope = fetch
			a.Providers = append(a.Providers, p)
			break
		}
	}
	return err
}

// grantDotfiles lets a new workspace fetch its owner's dotfiles, from a repo that they could open anyway.
func (l *Loader) grantDotfiles(a *Access) error {
	remote, _ := store.Read(l.Store, func(tx store.Tx) (repo.Remote, error) { return settings.DotfilesRemote(tx, l.Catalog, a.Owner) })
	if remote == (repo.Remote{}) {
		return nil // the set-up reports any problem
	}
	permissions, err := l.Catalog.Permissions(remote)
	to := provider.OriginOfRepo(remote).Address
	switch {
	case !permissions.Trusted, remote.Scheme == repo.File, slices.ContainsFunc(a.Grants, func(g policy.Grant) bool { return g.To == to }):
	case remote.Scheme == repo.SSH:
		a.Grants = append(a.Grants, policy.Grant{To: to, Reason: "it has the owner's dotfiles", Private: true})
	default:
		a.Grants = append(a.Grants, provider.Scope{Repo: remote}.Grant(to, true))
	}
	return err
}
