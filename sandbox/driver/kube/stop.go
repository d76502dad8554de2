package kube

import (
	"context"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
)

// Wait implements sandbox.Driver.
func (d *Driver) Wait(ctx context.Context, id string) error {
	r := d.routeOf(id)
	if r == nil {
		return nil
	}
	f := d.follow(r.pod)
	defer f.leave()
	// The kubelet announces an eviction at once, but puts it in the status only after the pod's end.
	var eviction *corev1.Event
	err := f.until(ctx, func(pod *corev1.Pod) bool {
		eviction = sight{events: d.events.about(pod)}.latest(func(e *corev1.Event) bool { return e.Reason == evictedReason && e.Source.Component == "kubelet" })
		return eviction != nil || over(pod)
	})
	if err != nil {
		return err
	} else if eviction != nil {
		return evictedByNode(eviction.Message)
	}
	return crash(f.pod)
}

// Stop implements sandbox.Driver.
func (d *Driver) Stop(ctx context.Context, id string) error {
	d.mu.Lock()
	delete(d.routes, id)
	d.mu.Unlock()
	at, err := d.locate(ctx, sandbox.Spec{ID: id})
	if err != nil || at.pod == nil || at.stranger {
		return err
	}
	return d.removePod(ctx, at.pod)
}

// removePod returns once the pod is gone. It never forces: on a node that is
// only cut off, the pod would go on writing to the volume beside its successor.
func (d *Driver) removePod(ctx context.Context, pod *corev1.Pod) error {
	f := d.follow(pod)
	defer f.leave()
	if err := remove(ctx, d.api.pods, "pod", pod); err != nil {
		return err
	}
	err := f.until(ctx, func(*corev1.Pod) bool { return false })
	if err != nil && timedOut(ctx) {
		return fault.Wrap(err, fault.Unavailable, "the pod %s is still terminating. Ask an admin to check its node and its finalizers, then log in again", pod.Name)
	}
	return err
}
