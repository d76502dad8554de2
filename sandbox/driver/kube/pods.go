package kube

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/rand"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

const podKind = "pod"

// pods creates, watches and deletes single pods.
type pods struct{ *deps }

// find returns the pod for base, and after it one with the name that an older release gives. Either may be missing.
func (p *pods) find(ctx context.Context, base string) ([]*corev1.Pod, error) {
	var group errgroup.Group
	found := make([]*corev1.Pod, 2)
	for i, name := range []string{manifest.PodName(base), base} {
		group.Go(func() (err error) {
			found[i], err = kubeapi.Get(ctx, p.api.Pods, podKind, name)
			return err
		})
	}
	err := group.Wait()
	return slices.DeleteFunc(found, func(pod *corev1.Pod) bool { return pod == nil }), err
}

// markInUse is for a pod that an older release started. It makes one attempt, since the pod works without it.
func (p *pods) markInUse(ctx context.Context, pod *corev1.Pod) {
	changes, err := p.build.MarkInUse(pod)
	if len(changes) > 0 {
		ctx, cancel := context.WithTimeout(ctx, kubeapi.RequestTimeout)
		defer cancel()
		_, err = p.api.Pods.Patch(ctx, pod.Name, types.MergePatchType, kubeapi.MetadataPatch{UID: pod.UID, Annotations: changes}.JSON(), metav1.PatchOptions{})
	}
	if err != nil {
		p.log.Warn("an autoscaler may evict a pod that is in use", "pod", pod.Name, "error", err)
	}
}

// runSandbox returns a running pod that waits for its key.
func (p *pods) runSandbox(ctx context.Context, plan manifest.Plan, reporter *podstatus.EventReporter) (*corev1.Pod, error) {
	pod, err := p.createSandbox(ctx, plan)
	if err != nil {
		return nil, err
	}
	return p.await(ctx, pod, reporter, podstatus.Running)
}

func (p *pods) createSandbox(ctx context.Context, plan manifest.Plan) (*corev1.Pod, error) {
	// The gateway may not read Secrets, so with a fixed name it could not tell who made an existing one.
	plan.TicketSecret = plan.Name + "-" + rand.String(16)
	plan.PrivateDir = podproto.NewPrivateDir()
	pod, err := p.build.SandboxPod(plan)
	if err == nil {
		pod, err = p.create(ctx, pod)
	}
	if err != nil {
		return nil, err
	} else if manifest.LacksUserNamespace(pod) { // without its ticket, its container never starts
		return nil, errors.Join(fault.New(fault.Unavailable, "the cluster has dropped hostUsers from the sandbox's pod, so it would run as the node's root. "+
			"Ask an admin to use Kubernetes 1.33 or later, or to turn --kube-machines off"), kubeapi.Delete(ctx, p.api.Pods, podKind, pod))
	}
	return pod, p.createTicket(ctx, pod)
}

// create accepts an existing pod that matches, which comes from an attempt whose answer was lost.
func (p *pods) create(ctx context.Context, want *corev1.Pod) (*corev1.Pod, error) {
	pod, err := kubeapi.Create(ctx, p.api.Pods, podKind, want)
	if apierrors.IsAlreadyExists(err) {
		if made, _ := kubeapi.Get(ctx, p.api.Pods, podKind, want.Name); made != nil && p.names.Owns(made, want.Labels[manifest.WorkspaceLabel]) && manifest.TicketSecret(made) == manifest.TicketSecret(want) {
			return made, nil
		}
	}
	return pod, err
}

// ticket is derived from the master key, so that a replica can take a pod that another has put in the warm pool.
func (p *pods) ticket(pod *corev1.Pod) keys.Side {
	return p.config.Ring.Side(manifest.TicketSecret(pod), manifest.TicketKey)
}

// createTicket makes the Secret, which the kubelet waits for. The pod owns it, so the cluster removes it however the pod ends.
func (p *pods) createTicket(ctx context.Context, pod *corev1.Pod) error {
	record, err := json.Marshal(p.ticket(pod))
	if err != nil {
		return err
	}
	secret := &corev1.Secret{ObjectMeta: p.names.Meta(manifest.TicketSecret(pod)), Immutable: new(true), Data: map[string][]byte{manifest.TicketKey: record}}
	if id := pod.Labels[manifest.WorkspaceLabel]; id != "" {
		secret.Labels[manifest.WorkspaceLabel] = id
	}
	secret.OwnerReferences = []metav1.OwnerReference{{APIVersion: "v1", Kind: "Pod", Name: pod.Name, UID: pod.UID}}
	if _, err := kubeapi.Create(ctx, p.api.Secrets, "Secret", secret); !apierrors.IsAlreadyExists(err) {
		return err
	}
	return nil
}

// delete returns once the pod is gone. It never forces: on a node that is
// only cut off, the pod would go on writing to the volume beside its successor.
func (p *pods) delete(ctx context.Context, pod *corev1.Pod) error {
	w := p.watch(pod)
	defer w.stop()
	if err := kubeapi.Delete(ctx, p.api.Pods, podKind, pod); err != nil {
		return err
	}
	err := w.until(ctx, func(*corev1.Pod) bool { return false })
	if err != nil && timedOut(ctx) {
		return fault.Wrap(err, fault.Unavailable, "the pod %s is still terminating. Ask an admin to check its node and its finalizers, then log in again", pod.Name)
	}
	return err
}
