package kube

import (
	"errors"
	"fmt"
	"slices"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

var (
	errEnded = errors.New("the pod has ended")
	errOpen  = fault.New(fault.Unavailable, "the cluster did not apply the sandbox's NetworkPolicy within %s, so nothing was run in it. Log in again; if it lasts, ask an admin to check the cluster's network plugin", inpod.PolicyPatience)
)

func finished(pod *corev1.Pod) bool {
	return pod.Status.Phase == corev1.PodSucceeded || pod.Status.Phase == corev1.PodFailed
}

// over reports whether the pod will never take another link. Its phase can lag its containers by seconds.
func over(pod *corev1.Pod) bool {
	return finished(pod) || pod.DeletionTimestamp != nil || failedStep(pod) != nil || stateOf(pod, mainContainer).Terminated != nil
}

func running(pod *corev1.Pod) bool {
	return !over(pod) && stateOf(pod, mainContainer).Running != nil && pod.Status.PodIP != ""
}

func statuses(pod *corev1.Pod) []corev1.ContainerStatus {
	return slices.Concat(pod.Status.InitContainerStatuses, pod.Status.ContainerStatuses)
}

func statusOf(pod *corev1.Pod, container string) corev1.ContainerStatus {
	for _, status := range statuses(pod) {
		if status.Name == container {
			return status
		}
	}
	return corev1.ContainerStatus{}
}

func stateOf(pod *corev1.Pod, container string) corev1.ContainerState {
	return statusOf(pod, container).State
}

// failedStep returns the init container that has ended the pod, or nil. A sidecar among them is restarted instead.
func failedStep(pod *corev1.Pod) *corev1.ContainerStatus {
	for i, status := range pod.Status.InitContainerStatuses {
		spec := named(pod.Spec.InitContainers, status.Name)
		if end := status.State.Terminated; end != nil && end.ExitCode != 0 && spec != nil && spec.RestartPolicy == nil {
			return &pod.Status.InitContainerStatuses[i]
		}
	}
	return nil
}

func condition(pod *corev1.Pod, kind corev1.PodConditionType) corev1.PodCondition {
	for _, c := range pod.Status.Conditions {
		if c.Type == kind {
			return c
		}
	}
	return corev1.PodCondition{}
}

const (
	evictedReason = "Evicted"
	evicted       = "the cluster evicted the sandbox (%s). Its files are intact; log in again"
)

func evictedByNode(message string) error {
	return fault.New(fault.Unavailable, evicted+", and if it ran out of storage keep large files in /workspace or your home", quote(message))
}

// crash says why a pod is over, or returns nil if it exited in order or was simply deleted.
func crash(pod *corev1.Pod) error {
	if pod.Status.Phase == corev1.PodFailed && pod.Status.Reason == evictedReason {
		return evictedByNode(pod.Status.Message)
	} else if c := condition(pod, corev1.DisruptionTarget); c.Status == corev1.ConditionTrue {
		return fault.New(fault.Unavailable, evicted, quote(c.Message))
	} else if pod.Status.Phase == corev1.PodFailed && pod.Status.Reason != "" {
		return fault.New(fault.Unavailable, "the node ended the sandbox (%s). Its files are intact; log in again", quote(pod.Status.Reason+": "+pod.Status.Message))
	}
	name, end := mainContainer, stateOf(pod, mainContainer).Terminated
	if step := failedStep(pod); step != nil {
		name, end = step.Name, step.State.Terminated
	}
	switch {
	case end == nil || end.ExitCode == 0:
		return nil
	case end.Reason == "OOMKilled":
		limit := "its node's memory"
		if c := named(slices.Concat(pod.Spec.InitContainers, pod.Spec.Containers), name); c != nil && !c.Resources.Limits.Memory().IsZero() {
			limit = "its memory limit of " + c.Resources.Limits.Memory().String()
		}
		return fault.New(fault.Limit, "the sandbox was killed for passing %s (OOMKilled). Its files are intact; log in again, and if you need more ask an admin to raise --kube-limits", limit)
	case pod.DeletionTimestamp != nil:
		return nil
	case name == confineContainer && end.ExitCode == inpod.StatusOpen:
		return errOpen
	case name != mainContainer || end.Reason == "StartError":
		return fault.New(fault.Unavailable, "the pod's container %s failed: %s. Ask an admin to check the images and the gateway's Kubernetes settings", name, quote(end.Message))
	}
	// Users' processes can write this message, so it is only for the log.
	return fault.Wrap(fmt.Errorf("it said %q", quote(end.Message)), fault.Unavailable, "the sandbox's supervisor ended with status %d. Its files are intact; log in again", end.ExitCode)
}

// startFailure is crash for a pod that should have kept running.
func startFailure(pod *corev1.Pod) error {
	if err := crash(pod); err != nil {
		return err
	}
	return fault.New(fault.Unavailable, "the pod %s was deleted or ended as it started; try again", pod.Name)
}
