package kube

import (
	"context"
	"errors"
	"sync/atomic"

	"golang.org/x/crypto/ssh"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/rand"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
)

// poolHostname is that of every pod from the pool, which starts before its workspace is known.
const poolHostname = "workspace"

// warmPool implements sandbox.WarmPool. An entry of the pool is a claim and its pod, both with
// the pool label. A workspace takes it in three steps, after any of which the gateway may die:
//
//  1. The claim is labelled as the workspace's, unless it has changed since it was seen. This one write decides.
//  2. The pod gets its key.
//  3. The pod is labelled as the workspace's. Only then is anyone let in.
//
// So a pod with the pool label has run nothing of a user's, and can always be deleted.
// The poolController deletes one that is left after step 1 or 2.
type warmPool struct {
	*deps
	pods     *pods
	policies *policies

	image atomic.Pointer[func() (string, error)] // nil until KeepPool
}

// KeepPool keeps Config.WarmPool entries with the image that new workspaces get, which
// may change at any time. It is called once. With a size of zero it only empties the pool.
func (p *warmPool) KeepPool(image func() (string, error)) {
	p.image.Store(&image)
	p.workers.start((&poolController{deps: p.deps, pool: p}).run)
}

// wanted returns the image and the hash that entries should have now. KeepPool must have been called.
func (p *warmPool) wanted() (image, hash string, err error) {
	if p.config.WarmPool == 0 {
		return "", "none", nil
	}
	if image, err = (*p.image.Load())(); err == nil {
		hash, err = poolHash(p.deps, image)
	}
	return image, hash, err
}

// poolHash changes with every setting that makes an entry outdated. Tickets are derived from the master key, which can be rotated.
func poolHash(shared *deps, image string) (string, error) {
	config := shared.config
	return shared.build.Hash(image, "", config.StorageClass, config.StorageSize.String(), ssh.FingerprintSHA256(config.Ring.Link.PublicKey()))
}

// assignment labels object as the workspace's. Unless version is empty, it conflicts with any other version.
func assignment(object metav1.Object, version, id string) kubeapi.MetadataPatch {
	return kubeapi.MetadataPatch{UID: object.GetUID(), ResourceVersion: version, Labels: map[string]*string{manifest.PoolLabel: nil, manifest.WorkspaceLabel: &id}}
}

// take is step 1. It reports false if the pool has nothing ready.
func (p *warmPool) take(ctx context.Context, id string) (bool, error) {
	if p.image.Load() == nil || p.config.WarmPool == 0 {
		return false, nil
	}
	_, hash, err := p.wanted()
	if err != nil {
		return false, err
	}
	for _, claim := range p.cache.claims.ByKey(poolKey) {
		pod, ok := p.cache.pods.Get(manifest.PodName(claim.Name))
		if !ok || !podstatus.Running(pod) || claim.Labels[manifest.PoolLabel] != hash || claim.DeletionTimestamp != nil {
			continue
		}
		_, err := kubeapi.Patch(ctx, p.api.Claims, claimKind, claim.Name, assignment(claim, claim.ResourceVersion, id))
		switch {
		case err == nil:
			return true, nil
		case apierrors.IsForbidden(err):
			p.log.Warn("cannot take from the warm pool", "error", err)
			return false, nil
		case !apierrors.IsConflict(err) && !apierrors.IsNotFound(err):
			return false, err // it may have worked, and the workspace must not get a second volume
		}
		// The change may be our own, from an attempt whose answer was lost.
		if claim, err = kubeapi.Get(ctx, p.api.Claims, claimKind, claim.Name); err != nil || claim != nil && p.names.Owns(claim, id) {
			return err == nil, err
		}
	}
	p.log.Info("the warm pool has nothing ready", "workspace", id)
	return false, nil
}

func (p *warmPool) createEntry(ctx context.Context, image, hash string) error {
	if err := p.policies.ensure(ctx); err != nil {
		return err
	}
	name := p.names.For(manifest.PoolPrefix + rand.String(10))
	claim, err := kubeapi.Create(ctx, p.api.Claims, claimKind, p.build.Claim(p.names.Meta(name, manifest.PoolLabel, hash)))
	if err != nil {
		return err
	}
	if _, err = p.pods.createSandbox(ctx, manifest.Plan{Spec: sandbox.Spec{Image: image, Hostname: poolHostname}, Name: manifest.PodName(name), Claim: name, PoolHash: hash}); err != nil {
		return errors.Join(err, p.deleteEntry(ctx, claim))
	}
	return nil
}

// deleteEntry leaves alone a claim that has changed since it was seen, for example because a workspace has taken it.
func (p *warmPool) deleteEntry(ctx context.Context, claim *corev1.PersistentVolumeClaim) error {
	if gone, err := kubeapi.DeleteUnchanged(ctx, p.api.Claims, claimKind, claim); !gone {
		return err
	}
	pods, err := p.pods.find(ctx, claim.Name)
	for _, pod := range pods {
		if manifest.InPool(pod) {
			err = errors.Join(err, kubeapi.Delete(ctx, p.api.Pods, podKind, pod))
		}
	}
	return err
}
