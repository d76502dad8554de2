package kube

import (
	"context"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

const claimKind = "volume claim"

// volumes manages the workspaces' volume claims.
type volumes struct{ *deps }

func (v *volumes) likelyName(id string) string {
	if claims := v.cache.claims.ByKey(id); len(claims) == 1 {
		return claims[0].Name
	}
	return v.names.For(id)
}

// find returns the claim that has the workspace's name or label, whoever owns it, or nil.
// One from the warm pool keeps the name that it had there, and is known only by its labels.
func (v *volumes) find(ctx context.Context, id string) (*corev1.PersistentVolumeClaim, error) {
	if name := v.likelyName(id); name != v.names.For(id) {
		if claim, err := kubeapi.Get(ctx, v.api.Claims, claimKind, name); err != nil || claim != nil && v.names.Owns(claim, id) {
			return claim, err
		}
	}
	if claim, err := kubeapi.Get(ctx, v.api.Claims, claimKind, v.names.For(id)); err != nil || claim != nil {
		return claim, err
	}
	// Like the name, this leaves out the gateway's id.
	claims, err := v.api.ListClaims(ctx, manifest.NameLabel+"="+v.config.Name+","+manifest.WorkspaceLabel+"="+id)
	if len(claims) == 0 {
		return nil, err
	}
	return claims[0], nil
}

// create gives the workspace a claim unless it has one. It tries takeFromPool first.
func (v *volumes) create(ctx context.Context, id string, takeFromPool func(context.Context, string) (bool, error)) (made bool, err error) {
	// Admission counts a claim against the quota before it sees that the name is taken.
	claim, err := v.find(ctx, id)
	if err == nil && claim == nil {
		if made, err = takeFromPool(ctx, id); made || err != nil {
			return made, err
		}
		// If an attempt's answer is lost, the next finds the claim there, and made errs on the safe side.
		if _, err = kubeapi.Create(ctx, v.api.Claims, claimKind, v.build.Claim(v.names.Meta(v.names.For(id), manifest.WorkspaceLabel, id))); !apierrors.IsAlreadyExists(err) {
			return err == nil, err
		}
		claim, err = v.find(ctx, id)
	}
	if err != nil {
		return false, err
	}
	return false, v.check(claim, id)
}

// check returns nil if a pod may mount what find has found.
func (v *volumes) check(claim *corev1.PersistentVolumeClaim, id string) error {
	switch {
	case claim != nil && !v.names.Owns(claim, id):
		return v.names.NotOwned(claimKind, claim)
	case claim == nil || claim.DeletionTimestamp != nil || claim.Status.Phase == corev1.ClaimLost:
		return fault.New(fault.NotFound, "the workspace's volume %s was deleted from the cluster. Ask an admin to restore it, or run `workspace delete %s` to start again with an empty one", v.names.For(id), id)
	}
	return nil
}

// delete is the only code that deletes a workspace's claim.
func (v *volumes) delete(ctx context.Context, id string) error {
	for {
		claim, err := v.find(ctx, id)
		if err != nil || claim == nil || !v.names.Owns(claim, id) {
			return err
		} else if err := v.deleteClaim(ctx, claim, id); err != nil {
			return err
		}
	}
}

// deleteClaim returns once the claim is gone.
func (v *volumes) deleteClaim(ctx context.Context, claim *corev1.PersistentVolumeClaim, id string) error {
	w, unsubscribe := v.cache.changes.subscribe(claim.Name)
	defer unsubscribe()
	if err := kubeapi.Delete(ctx, v.api.Claims, claimKind, claim); err != nil {
		return err
	}
	for {
		if left, err := kubeapi.Get(ctx, v.api.Claims, claimKind, claim.Name); left == nil || left.UID != claim.UID {
			return err
		}
		select {
		case <-w.changed:
		case <-time.After(resyncInterval): // the cache may never have seen it
		case <-ctx.Done():
			return fault.Wrap(ctx.Err(), fault.Unavailable, "the cluster has not finished deleting the volume claim %s. Ask an admin which pod or finalizer holds it, then run `workspace delete %s` again", claim.Name, id)
		}
	}
}
