package kube

import (
	"cmp"
	"errors"
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
)

// chores is how the pool differs from what it should be.
type chores struct {
	claims  []*corev1.PersistentVolumeClaim // to delete, with their pods
	pods    []*corev1.Pod                   // to delete alone
	missing int
	ready   int
	failure error // of one of the spares to delete
}

// survey sorts claims, so that replicas agree on which are too many.
func (k *keeper) survey(shape string, pods []*corev1.Pod, claims []*corev1.PersistentVolumeClaim, now time.Time) (todo chores) {
	defer k.suspects.endRound()
	unwanted := poolGrace
	if shape != k.shape { // so this replica has the latest word
		unwanted = 0
	}
	loose := map[string]*corev1.Pod{}
	for _, pod := range pods {
		loose[pod.Name] = pod
	}
	slices.SortFunc(claims, func(a, b *corev1.PersistentVolumeClaim) int {
		return cmp.Or(a.CreationTimestamp.Compare(b.CreationTimestamp.Time), cmp.Compare(a.Name, b.Name))
	})
	kept, good := 0, 0
	for _, claim := range claims {
		pod := loose[claim.Name]
		delete(loose, claim.Name)
		var drop bool
		switch {
		case claim.DeletionTimestamp != nil:
			if pod != nil && pod.DeletionTimestamp == nil {
				todo.pods = append(todo.pods, pod)
			}
			continue
		case claim.Labels[poolLabel] != shape || good == k.d.config.WarmPool:
			drop = k.suspects.overdue(claim, "unwanted", unwanted, now)
		case pod == nil:
			drop = k.suspects.overdue(claim, "alone", poolGrace, now)
		case over(pod):
			drop, todo.failure = true, cmp.Or(todo.failure, crash(pod))
		case running(pod):
			good++
			todo.ready++
		default:
			good++
			failure := k.stalled(pod, now)
			drop, todo.failure = failure != nil, cmp.Or(todo.failure, failure)
		}
		if drop {
			todo.claims = append(todo.claims, claim)
		} else {
			kept++
		}
	}
	for _, pod := range loose {
		if pod.DeletionTimestamp == nil && k.suspects.overdue(pod, "alone", poolGrace, now) {
			todo.pods = append(todo.pods, pod)
		}
	}
	if !now.Before(k.rested) {
		todo.missing = max(0, k.d.config.WarmPool-kept)
	}
	return todo
}

// stalled gives a spare's start the time that a sandbox's has.
func (k *keeper) stalled(pod *corev1.Pod, now time.Time) error {
	o, config := k.d.sight(pod).obstacle(), k.d.config
	if k.suspects.overdue(pod, "starting", config.StartTimeout, now) || o.outlook == hopeless || o.outlook == stuck && k.suspects.overdue(pod, "stuck", config.StuckTimeout, now) {
		return cmp.Or(o.cause, errors.New("the pod "+pod.Name+" did not start"))
	}
	return nil
}
