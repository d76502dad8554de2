package control

import (
	"context"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// Branches asks a repo for its branches, with the means that a login to it would have.
func (c *Control) Branches(ctx context.Context, actor Actor, typed string, agent repo.Agent) (repo.Branches, error) {
	providers, err := store.Read(c.Store, func(tx store.Tx) ([]store.Provider, error) {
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
	remote, err := c.Catalog.Resolve(name.Repo)
	if err != nil {
		return repo.Branches{}, err
	}
	_, offered, err := c.list(ctx, remote, name.Repo, means{agent, providers})
	return offered, err
}
