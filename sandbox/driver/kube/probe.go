package kube

import (
	"context"
	"errors"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

const (
	// targetIdleTimeout is how long a probe target outlives its replica.
	targetIdleTimeout = 5 * time.Minute

	orAccept = "or to accept the risk with --kube-accept-unconfined"
)

var errNotEnforced = fault.New(fault.Denied, "this cluster does not enforce NetworkPolicy, so a sandbox can bypass the gate. Ask an admin to install a network plugin that does, %s", orAccept)

// prober tests whether the cluster enforces NetworkPolicy.
type prober struct {
	*deps
	pods      *pods
	policies  *policies
	transport *transport
}

// run starts a target pod, and a second pod that connects to it, which shows that the network works.
// Then the second pod is given a sandbox's label, and must no longer be able to connect.
// The target keeps running, so that each new sandbox can repeat the second half of the test.
func (p *prober) run(ctx context.Context) (target *route, err error) {
	ctx, cancel := withStartTimeout(ctx, p.config.StartTimeout)
	defer cancel()
	if err := errors.Join(p.deletePods(ctx), p.policies.ensure(ctx)); err != nil {
		return nil, err
	}
	const main, reach = manifest.MainContainer, "reach"
	step := p.build.ProbeContainer
	pod, err := p.runPod(ctx, podproto.ProbeTarget, nil, step(main, podproto.ProbeTarget, targetIdleTimeout.String()), podstatus.Running)
	if err != nil {
		return nil, err
	}
	if target, err = p.transport.connect(ctx, pod); err != nil {
		return nil, err
	}

	exit := func(pod *corev1.Pod, container string) *corev1.ContainerStateTerminated {
		return podstatus.Container(pod, container).State.Terminated
	}
	pod, err = p.runPod(ctx, "probe", step(reach, podproto.ProbeReach, target.address), step(main, podproto.ProbeBlocked, target.address), func(pod *corev1.Pod) bool {
		return exit(pod, reach) != nil && exit(pod, reach).ExitCode == 0
	})
	if err != nil {
		return nil, err
	}
	if podstatus.Ended(pod) {
		return nil, fault.New(fault.Unavailable, "the probe ended before it was given a sandbox's policy; try again")
	}
	_, err = kubeapi.Patch(ctx, p.api.Pods, podKind, pod.Name, kubeapi.MetadataPatch{UID: pod.UID, Labels: map[string]*string{manifest.RoleLabel: new(manifest.SandboxRole)}})
	if err == nil {
		pod, err = p.pods.await(ctx, pod, noEvents(), func(pod *corev1.Pod) bool { return exit(pod, main) != nil })
	}
	if err != nil {
		return nil, err
	}
	switch exit(pod, main).ExitCode {
	case podproto.ExitNotConfined:
		return nil, errNotEnforced
	case 0:
		return target, errors.Join(p.transport.ping(ctx, target), kubeapi.Delete(ctx, p.api.Pods, podKind, pod))
	}
	return nil, podstatus.StartError(pod)
}

func noEvents() *podstatus.EventReporter { return podstatus.NewEventReporter(func(string) {}) }

func (p *prober) runPod(ctx context.Context, kind string, initContainers, containers []corev1.Container, ready func(*corev1.Pod) bool) (*corev1.Pod, error) {
	pod, err := p.build.ProbePod(kind, initContainers, containers)
	if err == nil {
		pod, err = p.pods.create(ctx, pod)
	}
	if err != nil {
		return nil, err
	}
	return p.pods.await(ctx, pod, noEvents(), ready)
}

// deletePods leaves those of other replicas, which each have their own probe target.
func (p *prober) deletePods(ctx context.Context) error {
	pods, err := p.api.ListPods(ctx, p.names.Selector(manifest.JobLabel+"="+manifest.ProbeJob))
	for _, pod := range pods {
		if replica := pod.Labels[manifest.ReplicaLabel]; replica == p.names.Replica || replica == "" {
			err = errors.Join(err, kubeapi.Delete(ctx, p.api.Pods, podKind, pod))
		}
	}
	return err
}
