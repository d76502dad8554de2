package kube

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

const (
	// poolGrace is how long another replica gets to finish creating or taking an entry. It also slows
	// two replicas that want different pools during an upgrade, and so delete each other's entries.
	poolGrace = 20 * time.Second
	// After an entry has failed, the pause before the next doubles up to this.
	maxPoolBackoff = 5 * time.Minute
)

// poolController keeps the warm pool at its size and up to date. Each replica has one, and there is no leader.
type poolController struct {
	*deps
	pool *warmPool

	// Only run's goroutine uses these.
	stale   staleTracker
	hash    string // as of the last round that did its work
	full    bool
	backoff time.Duration
	retryAt time.Time // no entry is created before this
}

func (c *poolController) run(ctx context.Context) {
	for {
		if err := c.round(ctx); err != nil && ctx.Err() == nil {
			c.backoff = min(max(2*c.backoff, resyncInterval), maxPoolBackoff)
			c.retryAt = time.Now().Add(c.backoff)
			c.log.Warn("cannot keep the warm pool", "error", err, "next_attempt_in", c.backoff)
		}
		// All replicas see an entry go. With a random pause, the first refills, and the others find that done.
		if !awaitRound(ctx, c.cache.poolChanged, reconcilePause/2+rand.N(reconcilePause)) {
			return
		}
	}
}

// round makes no request while the caches show nothing to do.
func (c *poolController) round(ctx context.Context) error {
	image, hash, err := c.pool.wanted()
	if err != nil {
		return err
	} else if hash != c.hash && c.hash != "" {
		c.backoff, c.retryAt = 0, time.Time{}
	}
	todo := c.diff(hash, c.cache.pods.ByKey(poolKey), c.cache.claims.ByKey(poolKey), time.Now())
	full := todo.ready > 0 && todo.ready == c.config.WarmPool
	if full && !c.full {
		c.backoff = 0
		c.log.Info("the warm pool is full", "spares", todo.ready)
	}
	if c.full = full; len(todo.claims)+len(todo.pods)+todo.missing == 0 {
		c.hash = hash
		return nil
	}
	// A claim is created before its pod, so in this order no new pod is seen without its claim.
	entries := c.names.Selector(manifest.PoolLabel, "!"+manifest.WorkspaceLabel)
	pods, podsErr := c.api.ListPods(ctx, entries)
	claims, err := c.api.ListClaims(ctx, entries)
	if err := errors.Join(podsErr, err); err != nil {
		return err
	}
	todo, c.hash = c.diff(hash, pods, claims, time.Now()), hash
	err = todo.failure
	for _, claim := range todo.claims {
		err = errors.Join(err, c.pool.deleteEntry(ctx, claim))
	}
	for _, pod := range todo.pods {
		_, podErr := kubeapi.DeleteUnchanged(ctx, c.api.Pods, podKind, pod)
		err = errors.Join(err, podErr)
	}
	for ; todo.missing > 0 && err == nil; todo.missing-- {
		err = c.pool.createEntry(ctx, image, hash)
	}
	return err
}
