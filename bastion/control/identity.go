package control

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/store"
)

const (
	// identityTimeout is how long a change of the git identity waits for sandboxes.
	identityTimeout = 15 * time.Second
	identityWorkers = 8
)

// updateIdentity applies a user's git identity in their running workspaces. It returns a sentence about any that it missed.
func updateIdentity(records *store.Store, below *services.Services, user string) string {
	owned, err := store.Read(records, func(tx store.Tx) ([]store.Workspace, error) { return tx.Workspaces().OwnedBy(user) })
	if err != nil {
		return "It applies to each workspace when that next wakes."
	}
	ctx, cancel := context.WithTimeout(context.Background(), identityTimeout)
	defer cancel()
	var mu sync.Mutex
	var missed []string
	var all errgroup.Group
	all.SetLimit(identityWorkers)
	for _, ws := range owned {
		if ws.Phase.Stopped() {
			continue // its wake applies it
		}
		all.Go(func() error {
			if updateIdentityIn(ctx, below, ws) != nil {
				mu.Lock()
				defer mu.Unlock()
				missed = append(missed, ws.Name())
			}
			return nil
		})
	}
	_ = all.Wait()
	if len(missed) == 0 {
		return ""
	}
	slices.Sort(missed)
	return "It could not be applied in " + strings.Join(missed, ", ") + " now, and will be at the next wake."
}

func updateIdentityIn(ctx context.Context, below *services.Services, ws store.Workspace) error {
	person, err := below.Workspaces.Find(ws.ID)
	if person == nil {
		return errors.Join(err, errors.New("it is not ready"))
	}
	setup := below.Workspaces.Setup
	if err := setup.UpdateIdentity(ctx, person.Side); err != nil || !ws.Agent {
		return err
	}
	agent, err := below.Agents.Side(ctx, person)
	if err != nil {
		return err
	}
	return setup.UpdateIdentity(ctx, agent)
}
