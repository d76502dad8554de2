package kube

import (
	"errors"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

const (
	// reconcilePause keeps the gateway from racing a controller that undoes its work.
	reconcilePause = time.Second
	reconcileRetry = 15 * time.Second
	// reconcileTick is for what comes due by time alone. A round with nothing to do makes no request.
	reconcileTick = 5 * time.Second
	// finishedGrace leaves a pod's status for whoever waits on it, on any replica. They then remove the pod.
	finishedGrace = 10 * time.Second
)

func (d *Driver) podChanged(pod *corev1.Pod) {
	d.hub.wake(pod.Name, pod)
	if owner := metav1.GetControllerOf(pod); owner != nil {
		d.hub.wake(owner.Name, nil)
	}
	if now, ok := d.pods.get(pod.Name); !ok || now.UID != pod.UID {
		d.forgetRoute(pod)
	}
	d.notePoolChange(pod)
}

func (d *Driver) claimChanged(claim *corev1.PersistentVolumeClaim) {
	d.hub.wake(claim.Name, nil)
	d.notePoolChange(claim)
}

// notePoolChange goes by the name, since a spare that is taken loses its label.
func (d *Driver) notePoolChange(object metav1.Object) {
	if d.fromPool(object) {
		nudge(d.poolChanged)
	}
}

// reconcile undoes changes to our policies, and removes the pods that ended with nobody looking, as one
// does that no gateway claims, and what a replica left that never came back. It never touches a volume.
func (d *Driver) reconcile() {
	var suspects suspects
	for {
		err := d.ensurePolicies(d.life)
		for _, pod := range d.pods.all() {
			job, now := pod.Labels[jobLabel], time.Now()
			switch {
			case pod.DeletionTimestamp != nil || job == "" && pod.Labels[workspaceLabel] == "":
			case job == pullJob:
				if suspects.overdue(pod, "pulling", d.config.StartTimeout+apiPatience, now) {
					d.removePulls(d.life, pullLabel+"="+pod.Labels[pullLabel])
				}
			case finished(pod) && suspects.overdue(pod, "finished", finishedGrace, now),
				job == probeJob && !running(pod) && suspects.overdue(pod, "starting", d.config.StartTimeout+apiPatience, now):
				err = errors.Join(err, remove(d.life, d.api.pods, "pod", pod))
			}
		}
		suspects.endRound()
		pause := reconcilePause
		if err != nil && d.life.Err() == nil {
			d.config.Log.Warn("cannot reconcile the namespace", "error", err)
			pause = reconcileRetry
		}
		if !d.awaitRound(d.untidy, pause) {
			return
		}
	}
}

// awaitRound waits for a change or a tick, and then for pause. It reports false once the driver is closed.
func (d *Driver) awaitRound(changed <-chan struct{}, pause time.Duration) bool {
	select {
	case <-changed:
	case <-time.After(reconcileTick):
	case <-d.life.Done():
	}
	select {
	case <-time.After(pause):
		return true
	case <-d.life.Done():
		return false
	}
}
