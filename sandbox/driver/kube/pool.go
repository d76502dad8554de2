package kube

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	corev1 "k8s.io/api/core/v1"
	names "k8s.io/apimachinery/pkg/util/rand"

	"github.com/postern-ssh/postern/sandbox"
)

const (
	// poolGrace is how long another replica gets to finish making or taking a spare. It
	// also slows the quarrel of two replicas that want different pools during an upgrade.
	poolGrace = 20 * time.Second
	// After a spare has failed, the pause before the next doubles up to this.
	maxPoolRest = 5 * time.Minute

	spares = poolLabel + ",!" + workspaceLabel
)

// keeper holds the warm pool at its size and shape. Each replica has one, and none leads.
type keeper struct {
	d     *Driver
	image func() (string, error)

	// Only its own goroutine uses these.
	suspects suspects
	shape    string // as of the last round that did its work
	full     bool
	rest     time.Duration
	rested   time.Time
}

// KeepPool keeps Config.WarmPool spares of the image that new workspaces get, which
// may change at any time. It is called once. With a size of zero it only drains.
func (d *Driver) KeepPool(image func() (string, error)) {
	k := &keeper{d: d, image: image}
	d.keeper.Store(k)
	d.workers.Go(func() {
		for {
			if err := k.round(d.life); err != nil && d.life.Err() == nil {
				k.rest = min(max(2*k.rest, reconcileTick), maxPoolRest)
				k.rested = time.Now().Add(k.rest)
				d.config.Log.Warn("cannot keep the warm pool", "error", err, "next_attempt_in", k.rest)
			}
			// Replicas all see a spare go. At random times, the first refills, and the others find that done.
			if !d.awaitRound(d.poolChanged, reconcilePause/2+rand.N(reconcilePause)) {
				return
			}
		}
	})
}

func (k *keeper) wanted() (image, shape string, err error) {
	if k.d.config.WarmPool == 0 {
		return "", "none", nil
	}
	if image, err = k.image(); err == nil {
		shape, err = k.d.spareShape(image)
	}
	return image, shape, err
}

// round makes no request while the mirrors show nothing to do.
func (k *keeper) round(ctx context.Context) error {
	d := k.d
	image, shape, err := k.wanted()
	if err != nil {
		return err
	} else if shape != k.shape && k.shape != "" {
		k.rest, k.rested = 0, time.Time{}
	}
	todo := k.survey(shape, d.pods.filed(poolLabel), d.claims.filed(poolLabel), time.Now())
	full := todo.ready > 0 && todo.ready == d.config.WarmPool
	if full && !k.full {
		k.rest = 0
		d.config.Log.Info("the warm pool is full", "spares", todo.ready)
	}
	if k.full = full; len(todo.claims)+len(todo.pods)+todo.missing == 0 {
		k.shape = shape
		return nil
	}
	// A claim is made before its pod, so in this order no new pod is seen without its claim.
	pods, podsErr := d.listPods(ctx, spares)
	claims, err := d.listClaims(ctx, d.ours()+","+spares)
	if err := errors.Join(podsErr, err); err != nil {
		return err
	}
	todo, k.shape = k.survey(shape, pods, claims, time.Now()), shape
	err = todo.failure
	for _, claim := range todo.claims {
		err = errors.Join(err, d.dropSpare(ctx, claim))
	}
	for _, pod := range todo.pods {
		_, podErr := removeUnchanged(ctx, d.api.pods, "pod", pod)
		err = errors.Join(err, podErr)
	}
	for ; todo.missing > 0 && err == nil; todo.missing-- {
		err = d.makeSpare(ctx, image, shape)
	}
	return err
}

func (d *Driver) makeSpare(ctx context.Context, image, shape string) error {
	if err := d.ensurePolicies(ctx); err != nil {
		return err
	}
	name := d.name(sparePrefix + names.String(10))
	claim, err := create(ctx, d.api.claims, claimKind, d.newClaim(d.meta(name, poolLabel, shape)))
	if err != nil {
		return err
	}
	if _, err = d.makePod(ctx, plan{Spec: sandbox.Spec{Image: image, Hostname: spareHostname}, name: name, claim: name, pool: shape}); err != nil {
		return errors.Join(err, d.dropSpare(ctx, claim))
	}
	return nil
}

// dropSpare leaves alone a claim that has changed since it was seen, as one has that a workspace has taken.
func (d *Driver) dropSpare(ctx context.Context, claim *corev1.PersistentVolumeClaim) error {
	if gone, err := removeUnchanged(ctx, d.api.claims, claimKind, claim); !gone {
		return err
	}
	pod, err := get(ctx, d.api.pods, "pod", claim.Name)
	if pod == nil || !isSpare(pod) {
		return err
	}
	return remove(ctx, d.api.pods, "pod", pod)
}
