package kube

import (
	"cmp"
	"errors"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
)

// poolDiff is how the pool differs from what it should be.
type poolDiff struct {
	claims  []*corev1.PersistentVolumeClaim // to delete, with their pods
	pods    []*corev1.Pod                   // to delete alone
	missing int
	ready   int
	failure error // of one of the entries to delete
}

// diff sorts claims, so that replicas agree on which are too many.
func (c *poolController) diff(hash string, pods []*corev1.Pod, claims []*corev1.PersistentVolumeClaim, now time.Time) (todo poolDiff) {
	defer c.stale.endRound()
	unwanted := poolGrace
	if hash != c.hash { // this replica's settings have just changed, so they are the newest
		unwanted = 0
	}
	unmatched := map[string]*corev1.Pod{}
	for _, pod := range pods {
		unmatched[manifest.BaseName(pod.Name)] = pod
	}
	slices.SortFunc(claims, func(a, b *corev1.PersistentVolumeClaim) int {
		return cmp.Or(a.CreationTimestamp.Compare(b.CreationTimestamp.Time), cmp.Compare(a.Name, b.Name))
	})
	kept, good := 0, 0
	for _, claim := range claims {
		pod := unmatched[claim.Name]
		delete(unmatched, claim.Name)
		var drop bool
		switch {
		case claim.DeletionTimestamp != nil:
			if pod != nil && pod.DeletionTimestamp == nil {
				todo.pods = append(todo.pods, pod)
			}
			continue
		case claim.Labels[manifest.PoolLabel] != hash || good == c.config.WarmPool:
			drop = c.stale.overdue(claim, "unwanted", unwanted, now)
		case pod == nil:
			drop = c.stale.overdue(claim, "alone", poolGrace, now)
		case podstatus.Ended(pod):
			drop, todo.failure = true, cmp.Or(todo.failure, podstatus.ExitError(pod))
		case podstatus.Running(pod):
			good++
			todo.ready++
		default:
			good++
			failure := c.stalled(pod, now)
			drop, todo.failure = failure != nil, cmp.Or(todo.failure, failure)
		}
		if drop {
			todo.claims = append(todo.claims, claim)
		} else {
			kept++
		}
	}
	for _, pod := range unmatched {
		if pod.DeletionTimestamp == nil && c.stale.overdue(pod, "alone", poolGrace, now) {
			todo.pods = append(todo.pods, pod)
		}
	}
	if !now.Before(c.retryAt) {
		todo.missing = max(0, c.config.WarmPool-kept)
	}
	return todo
}

// stalled gives an entry as much time to start as a sandbox gets.
func (c *poolController) stalled(pod *corev1.Pod, now time.Time) error {
	b, config := c.cache.startup(pod).Blocker(), c.config
	if c.stale.overdue(pod, "starting", config.StartTimeout, now) || b.Severity == podstatus.Fatal || b.Severity == podstatus.Stuck && c.stale.overdue(pod, "stuck", config.StuckTimeout, now) {
		return cmp.Or(b.Cause, errors.New("the pod "+pod.Name+" did not start"))
	}
	return nil
}
