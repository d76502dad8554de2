package kube

import (
	"context"
	"errors"

	"golang.org/x/crypto/ssh"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/sandbox"
)

// A spare is a claim and a pod of one name, both with poolLabel, that wait in the warm pool.
// A workspace takes it in three steps, after any of which the gateway may die:
//
//  1. The claim is labelled as the workspace's, unless it has changed since it was seen. This one write decides.
//  2. The pod gets its key.
//  3. The pod is labelled as the workspace's. Only then is anyone let in.
//
// So a pod with poolLabel has run nothing of a user's, and can always be deleted; the pool's keeper does that to one left after step 1 or 2.

func isSpare(object metav1.Object) bool {
	return object.GetLabels()[poolLabel] != "" && object.GetLabels()[workspaceLabel] == ""
}

func (d *Driver) spareShape(image string) (string, error) {
	// Tickets are derived from the master key, which can be rotated.
	return d.shape(image, "", d.config.StorageClass, d.config.StorageSize.String(), ssh.FingerprintSHA256(d.config.Ring.Link.PublicKey()))
}

// assignment fails with a conflict for an object that is no longer at that version, unless that is empty.
func assignment(object metav1.Object, version, id string) []byte {
	return edit{UID: object.GetUID(), ResourceVersion: version, Labels: map[string]*string{poolLabel: nil, workspaceLabel: &id}}.patch()
}

// takeSpare is step 1. It reports false if the pool has nothing ready.
func (d *Driver) takeSpare(ctx context.Context, id string) (bool, error) {
	keeper := d.keeper.Load()
	if keeper == nil || d.config.WarmPool == 0 {
		return false, nil
	}
	_, shape, err := keeper.wanted()
	if err != nil {
		return false, err
	}
	for _, claim := range d.claims.filed(poolLabel) {
		pod, ok := d.pods.get(claim.Name)
		if !ok || !running(pod) || claim.Labels[poolLabel] != shape || claim.DeletionTimestamp != nil {
			continue
		}
		_, err := patch(ctx, d.api.claims, claimKind, claim.Name, assignment(claim, claim.ResourceVersion, id))
		switch {
		case err == nil:
			return true, nil
		case apierrors.IsForbidden(err):
			d.config.Log.Warn("cannot take from the warm pool", "error", err)
			return false, nil
		case !apierrors.IsConflict(err) && !apierrors.IsNotFound(err):
			return false, err // it may have worked, and the workspace must not get a second volume
		}
		// The change may be our own, from an attempt whose answer was lost.
		if claim, err = get(ctx, d.api.claims, claimKind, claim.Name); err != nil || claim != nil && d.owns(claim, id) {
			return err == nil, err
		}
	}
	d.config.Log.Info("the warm pool has nothing ready", "workspace", id)
	return false, nil
}

// moveIn is steps 2 and 3. It returns no route if the pod has to be replaced, which keeps the volume.
func (d *Driver) moveIn(ctx context.Context, at place, spec sandbox.Spec) (*route, error) {
	shape, err := d.spareShape(spec.Image)
	if err != nil || at.pod.Labels[poolLabel] != shape {
		return nil, err
	} else if err := d.checkClaim(at.claim, spec.ID); err != nil {
		return nil, err
	}
	proof, err := d.proofFor(ctx, spec)
	if err != nil {
		return nil, err
	}
	r, err := d.reach(ctx, at.pod)
	if err == nil {
		err = d.handOver(ctx, r, spec.Boot, proof)
	}
	if err == nil {
		var pod *corev1.Pod
		if pod, err = patch(ctx, d.api.pods, "pod", at.name, assignment(at.pod, "", spec.ID)); err == nil && running(pod) {
			d.config.Log.Info("pod taken from the warm pool", "workspace", spec.ID, "pod", pod.Name)
			return r, nil
		}
	}
	if ctx.Err() != nil || errors.Is(err, errOpen) {
		return nil, errors.Join(err, context.Cause(ctx))
	}
	d.config.Log.Warn("a pod from the warm pool is of no use", "workspace", spec.ID, "pod", at.name, "error", err)
	return nil, nil
}
