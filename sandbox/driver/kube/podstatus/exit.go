package podstatus

import (
	"fmt"
	"slices"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// ErrNotConfined is for a pod whose NetworkPolicy did not take effect.
var ErrNotConfined = fault.New(fault.Unavailable, "the cluster did not apply the sandbox's NetworkPolicy within %s, so nothing was run in it. Log in again; if this continues, ask an admin to check the cluster's network plugin", podproto.PolicyTimeout)

const (
	evictedReason = "Evicted"
	evicted       = "the cluster evicted the sandbox (%s). Its files are intact; log in again"
)

func evictedByNode(message string) error {
	return fault.New(fault.Unavailable, evicted+", and if it ran out of storage keep large files in /workspace or your home", kubeapi.Quote(message))
}

// ExitError says why a pod has ended, or returns nil if it exited normally or was simply deleted.
func ExitError(pod *corev1.Pod) error {
	if pod.Status.Phase == corev1.PodFailed && pod.Status.Reason == evictedReason {
		return evictedByNode(pod.Status.Message)
	} else if c := condition(pod, corev1.DisruptionTarget); c.Status == corev1.ConditionTrue {
		return fault.New(fault.Unavailable, evicted, kubeapi.Quote(c.Message))
	} else if pod.Status.Phase == corev1.PodFailed && pod.Status.Reason != "" {
		return fault.New(fault.Unavailable, "the node ended the sandbox (%s). Its files are intact; log in again", kubeapi.Quote(pod.Status.Reason+": "+pod.Status.Message))
	}
	name, end := manifest.MainContainer, Container(pod, manifest.MainContainer).State.Terminated
	if step := failedStep(pod); step != nil {
		name, end = step.Name, step.State.Terminated
	}
	switch {
	case end == nil || end.ExitCode == 0:
		return nil
	case end.Reason == "OOMKilled":
		limit := "its node's memory"
		if c := manifest.Container(slices.Concat(pod.Spec.InitContainers, pod.Spec.Containers), name); c != nil && !c.Resources.Limits.Memory().IsZero() {
			limit = "its memory limit of " + c.Resources.Limits.Memory().String()
		}
		return fault.New(fault.Limit, "the sandbox was killed for exceeding %s (OOMKilled). Its files are intact; log in again, and if you need more ask an admin to raise --kube-limits", limit)
	case pod.DeletionTimestamp != nil:
		return nil
	case name == manifest.ConfineContainer && end.ExitCode == podproto.ExitNotConfined:
		return ErrNotConfined
	case name == manifest.MainContainer && end.ExitCode == podproto.ExitBadImage:
		image := manifest.Container(pod.Spec.Containers, name).Image
		return fault.New(fault.Invalid, "the image %s cannot be used: %s. Remove that from the image, or use another", kubeapi.Quote(image), kubeapi.Quote(end.Message))
	case name != manifest.MainContainer || end.Reason == "StartError":
		return fault.New(fault.Unavailable, "the pod's container %s failed: %s. Ask an admin to check the images and the gateway's Kubernetes settings", name, kubeapi.Quote(end.Message))
	}
	// Users' processes can write this message, so it is only for the log.
	return fault.Wrap(fmt.Errorf("its termination message is %q", kubeapi.Quote(end.Message)), fault.Unavailable, "the sandbox's supervisor ended with status %d. Its files are intact; log in again", end.ExitCode)
}

// StartError is ExitError for a pod that should have kept running.
func StartError(pod *corev1.Pod) error {
	if err := ExitError(pod); err != nil {
		return err
	}
	return fault.New(fault.Unavailable, "the pod %s was deleted or ended as it started; try again", pod.Name)
}

// Eviction returns an error if the kubelet has announced the pod's eviction in one of its events.
// It does that at once, but puts it in the status only after the pod has ended.
func Eviction(events []*corev1.Event) error {
	if event := latest(events, func(e *corev1.Event) bool { return e.Reason == evictedReason && e.Source.Component == "kubelet" }); event != nil {
		return evictedByNode(event.Message)
	}
	return nil
}
