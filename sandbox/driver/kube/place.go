package kube

import (
	"cmp"
	"context"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/sandbox"
)

// place is what the API server has of one sandbox. Another replica may just have
// changed that, so a mirror only ever says where to look.
type place struct {
	// name is the pod's. On the person side it is the claim's too, which keeps a second pod off the volume.
	name     string
	claim    *corev1.PersistentVolumeClaim // nil if there is none; it may be a stranger's
	pod      *corev1.Pod                   // nil if there is none
	stranger bool                          // the pod is not ours
}

func (d *Driver) locate(ctx context.Context, spec sandbox.Spec) (at place, err error) {
	volume, agent := spec.Volume()
	if at.name = d.name(spec.ID); !agent {
		at.name = d.likelyClaim(volume)
	}
	found := make(chan error, 1)
	go func() {
		var err error
		if !spec.Trial {
			at.claim, err = d.findClaim(ctx, volume)
		}
		found <- err
	}()
	at.pod, err = get(ctx, d.api.pods, "pod", at.name)
	if err = cmp.Or(err, <-found); err != nil {
		return at, err
	}
	name, ownClaim := d.name(spec.ID), !agent && at.claim != nil && d.owns(at.claim, volume)
	if ownClaim {
		name = at.claim.Name
	}
	if name != at.name {
		at.name = name
		at.pod, err = get(ctx, d.api.pods, "pod", name)
	}
	// A spare goes with its claim, from the moment that is taken.
	at.stranger = at.pod != nil && !d.owns(at.pod, spec.ID) && (!ownClaim || !isSpare(at.pod) || !d.owns(at.pod, ""))
	return at, err
}

func (d *Driver) likelyClaim(id string) string {
	if claims := d.claims.filed(id); len(claims) == 1 {
		return claims[0].Name
	}
	return d.name(id)
}

// findClaim returns the claim that stands in the workspace's place, whoever owns it, or nil.
// One from the warm pool keeps the name that it had there, and is known only by its labels.
func (d *Driver) findClaim(ctx context.Context, id string) (*corev1.PersistentVolumeClaim, error) {
	if name := d.likelyClaim(id); name != d.name(id) {
		if claim, err := get(ctx, d.api.claims, claimKind, name); err != nil || claim != nil && d.owns(claim, id) {
			return claim, err
		}
	}
	if claim, err := get(ctx, d.api.claims, claimKind, d.name(id)); err != nil || claim != nil {
		return claim, err
	}
	// Like the name, this leaves out the gateway's id.
	claims, err := d.listClaims(ctx, nameLabel+"="+d.config.Name+","+workspaceLabel+"="+id)
	if len(claims) == 0 {
		return nil, err
	}
	return claims[0], nil
}

func (d *Driver) listClaims(ctx context.Context, selector string) ([]*corev1.PersistentVolumeClaim, error) {
	list, err := call(ctx, "list volume claims", func(ctx context.Context) (*corev1.PersistentVolumeClaimList, error) {
		return d.api.claims.List(ctx, metav1.ListOptions{LabelSelector: selector})
	})
	if err != nil {
		return nil, err
	}
	return pointers(list.Items), nil
}

// listPods asks the API server for those of our pods that match selector.
func (d *Driver) listPods(ctx context.Context, selector string) ([]*corev1.Pod, error) {
	list, err := call(ctx, "list pods", func(ctx context.Context) (*corev1.PodList, error) {
		return d.api.pods.List(ctx, metav1.ListOptions{LabelSelector: d.ours() + "," + selector})
	})
	if err != nil {
		return nil, err
	}
	return pointers(list.Items), nil
}

func pointers[T any](items []T) []*T {
	all := make([]*T, len(items))
	for i := range items {
		all[i] = &items[i]
	}
	return all
}
