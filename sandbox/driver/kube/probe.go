package kube

import (
	"context"
	"errors"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/rand"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

const orAccept = "or to accept the risk with --kube-accept-unconfined"

var errIgnored = fault.New(fault.Denied, "this cluster does not enforce NetworkPolicy, so a sandbox can connect past the gate. Ask an admin to install a network plugin that does, %s", orAccept)

// probe is an experiment with one variable. A pod connects to the witness, which
// shows that there is a way. Then it is given a sandbox's label, and must lose that way.
// The witness stays, for each new sandbox to repeat the second half on.
func (d *Driver) probe(ctx context.Context) (witness *route, err error) {
	ctx, cancel := d.withStartTimeout(ctx)
	defer cancel()
	if err := errors.Join(d.removeProbePods(ctx), d.ensurePolicies(ctx)); err != nil {
		return nil, err
	}
	pod, err := d.runProbePod(ctx, "witness", nil, d.probeStep(mainContainer, inpod.Witness, witnessPatience.String()), running)
	if err != nil {
		return nil, err
	}
	if witness, err = d.reach(ctx, pod); err != nil {
		return nil, err
	}

	const control = "reach"
	pod, err = d.runProbePod(ctx, "probe", d.probeStep(control, inpod.Reach, witness.address), d.probeStep(mainContainer, inpod.Blocked, witness.address), func(pod *corev1.Pod) bool {
		end := stateOf(pod, control).Terminated
		return end != nil && end.ExitCode == 0
	})
	if err != nil {
		return nil, err
	}
	if over(pod) {
		return nil, fault.New(fault.Unavailable, "the probe ended before it was given a sandbox's policy; try again")
	}
	_, err = patch(ctx, d.api.pods, "pod", pod.Name, edit{UID: pod.UID, Labels: map[string]*string{roleLabel: new(sandboxRole)}}.patch())
	if err == nil {
		pod, err = d.awaitPod(ctx, pod, newNarrator(func(string) {}), func(pod *corev1.Pod) bool { return stateOf(pod, mainContainer).Terminated != nil })
	}
	if err != nil {
		return nil, err
	}
	switch stateOf(pod, mainContainer).Terminated.ExitCode {
	case inpod.StatusOpen:
		return nil, errIgnored
	case 0:
		return witness, errors.Join(d.ping(ctx, witness, witness.direct.Load()), remove(ctx, d.api.pods, "pod", pod))
	}
	return nil, startFailure(pod)
}

func (d *Driver) probeStep(name string, step ...string) []corev1.Container {
	return []corev1.Container{helper(name, d.config.SupervisorImage, inpod.ImagePath, step...)}
}

func (d *Driver) runProbePod(ctx context.Context, name string, first, then []corev1.Container, arrived func(*corev1.Pod) bool) (*corev1.Pod, error) {
	pod, err := d.helperPod(d.meta(d.name(name+"-"+rand.String(5)), roleLabel, probeRole, jobLabel, probeJob, replicaLabel, d.replica))
	if err != nil {
		return nil, err
	}
	pod.Spec.InitContainers, pod.Spec.Containers = first, then
	// A witness that is gone is replaced at the next wake, so it need not keep a node alive.
	metav1.SetMetaDataAnnotation(&pod.ObjectMeta, "cluster-autoscaler.kubernetes.io/safe-to-evict", "true")
	if pod, err = d.createPod(ctx, pod); err != nil {
		return nil, err
	}
	return d.awaitPod(ctx, pod, newNarrator(func(string) {}), arrived)
}

// removeProbePods leaves those of other replicas, which each have a witness of their own.
func (d *Driver) removeProbePods(ctx context.Context) error {
	pods, err := d.listPods(ctx, jobLabel+"="+probeJob)
	for _, pod := range pods {
		if replica := pod.Labels[replicaLabel]; replica == d.replica || replica == "" {
			err = errors.Join(err, remove(ctx, d.api.pods, "pod", pod))
		}
	}
	return err
}
