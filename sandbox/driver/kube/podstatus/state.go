// Package podstatus reads a pod's status and events: whether it runs, what blocks its start, and why it ended. It makes no requests.
package podstatus

import (
	"slices"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

// Finished reports whether the pod's phase is final.
func Finished(pod *corev1.Pod) bool {
	return pod.Status.Phase == corev1.PodSucceeded || pod.Status.Phase == corev1.PodFailed
}

// Ended reports whether the pod will never accept another link. Its phase can lag its containers by seconds.
func Ended(pod *corev1.Pod) bool {
	return Finished(pod) || pod.DeletionTimestamp != nil || failedStep(pod) != nil || Container(pod, manifest.MainContainer).State.Terminated != nil
}

// Running reports whether the pod can be connected to.
func Running(pod *corev1.Pod) bool {
	return !Ended(pod) && Container(pod, manifest.MainContainer).State.Running != nil && pod.Status.PodIP != ""
}

func statuses(pod *corev1.Pod) []corev1.ContainerStatus {
	return slices.Concat(pod.Status.InitContainerStatuses, pod.Status.ContainerStatuses)
}

// Container returns the status of the container with that name, which is empty if it has none.
func Container(pod *corev1.Pod, container string) corev1.ContainerStatus {
	for _, status := range statuses(pod) {
		if status.Name == container {
			return status
		}
	}
	return corev1.ContainerStatus{}
}

// failedStep returns the init container that has ended the pod, or nil. A sidecar among them is restarted instead.
func failedStep(pod *corev1.Pod) *corev1.ContainerStatus {
	for i, status := range pod.Status.InitContainerStatuses {
		spec := manifest.Container(pod.Spec.InitContainers, status.Name)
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
