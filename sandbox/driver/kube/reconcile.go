package kube

import (
	"context"
	"errors"
	"time"

	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
)

const (
	// reconcilePause keeps the gateway from racing a controller that undoes its work.
	reconcilePause = time.Second
	reconcileRetry = 15 * time.Second
	// finishedGrace leaves a pod's status for whoever waits on it, on any replica. They then delete the pod.
	finishedGrace = 10 * time.Second
)

// reconciler undoes changes to our policies. It deletes pods that ended with nobody watching, as one does that
// no gateway adopts, and the probes and pulls of a replica that never came back. It never touches a volume.
type reconciler struct {
	*deps
	policies *policies
	puller   *imagePuller

	stale staleTracker // only run's goroutine uses it
}

func (r *reconciler) run(ctx context.Context) {
	for {
		pause := reconcilePause
		if err := r.round(ctx); err != nil && ctx.Err() == nil {
			r.log.Warn("cannot reconcile the namespace", "error", err)
			pause = reconcileRetry
		}
		if !awaitRound(ctx, r.cache.policyChanged, pause) {
			return
		}
	}
}

// round makes no request if there is nothing to do.
func (r *reconciler) round(ctx context.Context) error {
	defer r.stale.endRound()
	err := r.policies.ensure(ctx)
	jobTimeout := r.config.StartTimeout + kubeapi.RetryTimeout
	for _, pod := range r.cache.pods.All() {
		job, now := pod.Labels[manifest.JobLabel], time.Now()
		switch {
		case pod.DeletionTimestamp != nil || job == "" && pod.Labels[manifest.WorkspaceLabel] == "":
		case job == manifest.PullJob:
			if r.stale.overdue(pod, "pulling", jobTimeout, now) {
				r.puller.delete(ctx, manifest.PullLabel+"="+pod.Labels[manifest.PullLabel])
			}
		case podstatus.Finished(pod) && r.stale.overdue(pod, "finished", finishedGrace, now),
			job == manifest.ProbeJob && !podstatus.Running(pod) && r.stale.overdue(pod, "starting", jobTimeout, now):
			err = errors.Join(err, kubeapi.Delete(ctx, r.api.Pods, podKind, pod))
		}
	}
	return err
}
