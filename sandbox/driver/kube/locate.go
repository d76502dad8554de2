package kube

import (
	"cmp"
	"context"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

// location is what the API server has of one sandbox. Another replica may just have
// changed that, so a cache only ever says where to look.
type location struct {
	// name is the pod's. On the person side it is the claim's too, which keeps a second pod off the volume.
	name    string
	claim   *corev1.PersistentVolumeClaim // nil if there is none; it may be someone else's
	pod     *corev1.Pod                   // nil if there is none
	foreign bool                          // the pod is not ours
}

func (s *sandboxes) locate(ctx context.Context, spec sandbox.Spec) (at location, err error) {
	volume, agent := spec.Volume()
	if at.name = s.names.For(spec.ID); !agent {
		at.name = s.volumes.likelyName(volume)
	}
	found := make(chan error, 1)
	go func() {
		var err error
		if !spec.Trial {
			at.claim, err = s.volumes.find(ctx, volume)
		}
		found <- err
	}()
	at.pod, err = kubeapi.Get(ctx, s.api.Pods, podKind, at.name)
	if err = cmp.Or(err, <-found); err != nil {
		return at, err
	}
	name, ownClaim := s.names.For(spec.ID), !agent && at.claim != nil && s.names.Owns(at.claim, volume)
	if ownClaim {
		name = at.claim.Name
	}
	if name != at.name {
		at.name = name
		at.pod, err = kubeapi.Get(ctx, s.api.Pods, podKind, name)
	}
	// A pool entry's pod belongs to the workspace from the moment that its claim does.
	at.foreign = at.pod != nil && !s.names.Owns(at.pod, spec.ID) && (!ownClaim || !manifest.InPool(at.pod) || !s.names.Owns(at.pod, ""))
	return at, err
}
