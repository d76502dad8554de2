package kube

import (
	"context"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/internal/fault"
)

const claimKind = "volume claim"

// Create implements sandbox.Driver.
func (d *Driver) Create(ctx context.Context, id string) (made bool, err error) {
	// Admission counts a claim against the quota before it sees that the name is taken.
	claim, err := d.findClaim(ctx, id)
	if err == nil && claim == nil {
		if made, err = d.takeSpare(ctx, id); made || err != nil {
			return made, err
		}
		// If an attempt's answer is lost, the next finds the claim there, and made errs on the safe side.
		if _, err = create(ctx, d.api.claims, claimKind, d.newClaim(d.meta(d.name(id), workspaceLabel, id))); !apierrors.IsAlreadyExists(err) {
			return err == nil, err
		}
		claim, err = d.findClaim(ctx, id)
	}
	if err != nil {
		return false, err
	}
	return false, d.checkClaim(claim, id)
}

func (d *Driver) newClaim(meta metav1.ObjectMeta) *corev1.PersistentVolumeClaim {
	claim := &corev1.PersistentVolumeClaim{ObjectMeta: meta}
	claim.Spec.AccessModes = []corev1.PersistentVolumeAccessMode{corev1.ReadWriteOnce}
	claim.Spec.Resources.Requests = corev1.ResourceList{corev1.ResourceStorage: d.config.StorageSize}
	if d.config.StorageClass != "" {
		claim.Spec.StorageClassName = &d.config.StorageClass
	}
	return claim
}

// checkClaim returns nil if a pod may mount what findClaim has found.
func (d *Driver) checkClaim(claim *corev1.PersistentVolumeClaim, id string) error {
	switch {
	case claim != nil && !d.owns(claim, id):
		return d.foreign(claimKind, claim)
	case claim == nil || claim.DeletionTimestamp != nil || claim.Status.Phase == corev1.ClaimLost:
		return fault.New(fault.NotFound, "the workspace's volume %s was deleted from the cluster. Ask an admin to restore it, or start afresh after `workspace delete %s`", d.name(id), id)
	}
	return nil
}

// Delete implements sandbox.Driver. It is the only code that deletes a workspace's claim.
func (d *Driver) Delete(ctx context.Context, id string) error {
	if err := d.Stop(ctx, id); err != nil {
		return err
	}
	for {
		claim, err := d.findClaim(ctx, id)
		if err != nil || claim == nil || !d.owns(claim, id) {
			return err
		} else if err := d.removeClaim(ctx, claim, id); err != nil {
			return err
		}
	}
}

// removeClaim returns once the claim is gone.
func (d *Driver) removeClaim(ctx context.Context, claim *corev1.PersistentVolumeClaim, id string) error {
	w, leave := d.hub.join(claim.Name)
	defer leave()
	if err := remove(ctx, d.api.claims, claimKind, claim); err != nil {
		return err
	}
	for {
		if left, err := get(ctx, d.api.claims, claimKind, claim.Name); left == nil || left.UID != claim.UID {
			return err
		}
		select {
		case <-w.changed:
		case <-time.After(reconcileTick): // the mirror may never have heard of it
		case <-ctx.Done():
			return fault.Wrap(ctx.Err(), fault.Unavailable, "the cluster has not finished deleting the volume claim %s. Ask an admin which pod or finalizer holds it, then run `workspace delete %s` again", claim.Name, id)
		}
	}
}
