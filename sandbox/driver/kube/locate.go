package kube

import (
	"cmp"
	"context"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

// location is what the API server has of one sandbox. Another replica may just have
// changed that, so a cache only ever says where to look.
type location struct {
	// base gives the pod its name. On the person side it is the claim's name, which keeps a second pod off the volume.
	base    string
	claim   *corev1.PersistentVolumeClaim // nil if there is none; it may be someone else's
	pod     *corev1.Pod                   // nil if there is none
	foreign bool                          // the pod is not ours
	// duplicate is a second pod of ours, from a replica of an older release that did not see the first.
	duplicate *corev1.Pod
}

func (s *sandboxes) locate(ctx context.Context, spec sandbox.Spec) (at location, err error) {
	volume, agent := spec.Volume()
	if at.base = s.names.For(spec.ID); !agent {
		at.base = s.volumes.likelyName(volume)
	}
	found := make(chan error, 1)
	go func() {
		var err error
		if !spec.Trial {
			at.claim, err = s.volumes.find(ctx, volume)
		}
		found <- err
	}()
	pods, err := s.pods.find(ctx, at.base)
	if err = cmp.Or(err, <-found); err != nil {
		return at, err
	}
	base, ownClaim := s.names.For(spec.ID), !agent && at.claim != nil && s.names.Owns(at.claim, volume)
	if ownClaim {
		base = at.claim.Name
	}
	if base != at.base {
		at.base = base
		pods, err = s.pods.find(ctx, base)
	}
	for _, pod := range pods {
		// A pool entry's pod belongs to the workspace from the moment that its claim does.
		ours := s.names.Owns(pod, spec.ID) || ownClaim && manifest.InPool(pod) && s.names.Owns(pod, "")
		switch {
		case at.pod == nil:
			at.pod, at.foreign = pod, !ours
		case ours && at.foreign:
			at.pod, at.foreign = pod, false
		case ours:
			at.duplicate = pod
		}
	}
	return at, err
}
