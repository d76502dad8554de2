package kube

import (
	"context"
	"sync"

	appsv1 "k8s.io/api/apps/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
)

const daemonSetKind = "DaemonSet"

// imagePuller fetches images ahead of need.
type imagePuller struct{ *deps }

// pull uses a DaemonSet, which finds the nodes that sandboxes may
// run on, since listing them would need a permission outside the namespace.
func (p *imagePuller) pull(ctx context.Context, image string, progress func(string)) (nodes int, err error) {
	ctx, cancel := withStartTimeout(ctx, p.config.StartTimeout)
	defer cancel()
	set, err := p.build.PullDaemonSet(image)
	if err != nil {
		return 0, err
	}
	w, unsubscribe := p.cache.changes.subscribe(set.Name)
	defer unsubscribe()
	sets := kubeapi.NewCache(p.api.DaemonSets, kubeapi.Watch[*appsv1.DaemonSet]{
		Namespace: p.config.Namespace, Resource: "daemonsets", Example: new(appsv1.DaemonSet), Selector: p.names.Selector(),
		Changed: func(set *appsv1.DaemonSet) { p.cache.changes.notify(set.Name, nil) },
	})
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	watching.Go(func() { sets.Run(ctx) })
	if err := (kubeapi.Caches{sets}).AwaitSync(ctx); err != nil {
		return 0, err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), kubeapi.RetryTimeout)
		defer cancel()
		p.delete(ctx, manifest.PullLabel+"="+set.Name)
	}()
	if _, err := kubeapi.Create(ctx, p.api.DaemonSets, daemonSetKind, set); err != nil {
		return 0, err
	}

	reporter := podstatus.NewEventReporter(progress)
	var stuck podstatus.StuckTimer
	for {
		var worst podstatus.Blocker
		if current, ok := sets.Get(set.Name); ok && current.Status.ObservedGeneration > 0 {
			want := int(current.Status.DesiredNumberScheduled)
			if nodes, worst = p.status(current, reporter); want == 0 {
				return 0, fault.New(fault.Unavailable, "no node matches the sandboxes' node selector and tolerations; check --kube-pod-template, or add such a node")
			} else if nodes >= want {
				return nodes, nil
			}
		}
		if worst.Severity == podstatus.Fatal {
			return 0, worst.Cause
		}
		select {
		case <-w.changed:
		case <-stuck.Update(worst, p.config.StuckTimeout):
			return 0, worst.Cause
		case <-ctx.Done():
			if timedOut(ctx) && worst.Cause != nil {
				return 0, worst.Cause
			}
			return 0, context.Cause(ctx)
		}
	}
}

// status counts the nodes that have the image, and finds the worst blocker on the others.
func (p *imagePuller) status(set *appsv1.DaemonSet, reporter *podstatus.EventReporter) (nodes int, worst podstatus.Blocker) {
	pods := 0
	for _, pod := range p.cache.pods.All() {
		if !metav1.IsControlledBy(pod, set) {
			continue
		}
		pods++
		s := p.cache.startup(pod)
		reporter.Events(s.Events)
		if podstatus.Container(pod, manifest.MainContainer).State.Running != nil {
			nodes++
			reporter.Line("the image is on the node " + kubeapi.Quote(pod.Spec.NodeName))
		} else if b := s.Blocker(); b.Cause != nil && b.Severity >= worst.Severity {
			worst = b
		}
	}
	for _, event := range p.cache.eventsAbout(set) {
		if event.Reason == "FailedCreate" && pods < int(set.Status.DesiredNumberScheduled) && worst.Severity < podstatus.Stuck {
			worst = podstatus.Blocker{Severity: podstatus.Stuck, Cause: fault.New(fault.Unavailable, "the cluster refuses the pods that pull the image: %s. Fix that, and try again", kubeapi.Quote(event.Message))}
		}
	}
	return nodes, worst
}

// deleteAbandoned deletes the pulls that this replica left if it was killed, and those that name no replica.
func (p *imagePuller) deleteAbandoned(ctx context.Context) {
	const pulls = manifest.JobLabel + "=" + manifest.PullJob
	p.delete(ctx, pulls+","+manifest.ReplicaLabel+"="+p.names.Replica)
	p.delete(ctx, pulls+",!"+manifest.ReplicaLabel)
}

// delete deletes those of our DaemonSets that match selector. What it misses, the next start removes.
func (p *imagePuller) delete(ctx context.Context, selector string) {
	_, err := kubeapi.Call(ctx, "delete DaemonSets", func(ctx context.Context) (struct{}, error) {
		options := metav1.ListOptions{LabelSelector: p.names.Selector(selector)}
		return struct{}{}, p.api.DaemonSets.DeleteCollection(ctx, metav1.DeleteOptions{}, options)
	})
	if err != nil {
		p.log.Warn("cannot clean up after image pull", "error", err)
	}
}
