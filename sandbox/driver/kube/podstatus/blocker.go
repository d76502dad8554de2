package podstatus

import (
	"regexp"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

// Severity decides how long a start waits for a Blocker to clear.
type Severity int

// The severities, from the least.
const (
	Progressing Severity = iota // until the start timeout
	Stuck                       // it may clear, as when a node frees up: until the stuck timeout
	Fatal                       // not at all
)

// Blocker is what a starting pod waits for.
type Blocker struct {
	Severity Severity
	Cause    error // the error if it never clears; may be nil
}

func blocked(severity Severity, format string, args ...any) Blocker {
	return Blocker{severity, fault.New(fault.Unavailable, format, args...)}
}

// StuckTimer measures for how long a start has been Stuck without a break.
type StuckTimer struct{ expired <-chan time.Time }

// Update takes the current blocker. The channel receives once the start has been stuck for timeout.
func (t *StuckTimer) Update(b Blocker, timeout time.Duration) <-chan time.Time {
	if b.Severity != Stuck {
		t.expired = nil
	} else if t.expired == nil {
		t.expired = time.After(timeout)
	}
	return t.expired
}

// Startup is what the cluster says about a pod that is starting.
type Startup struct {
	Pod          *corev1.Pod
	PendingClaim *corev1.PersistentVolumeClaim // the pod's claim if it is not bound, and otherwise nil
	Events       []*corev1.Event               // about both, in the order of SortEvents
}

// refusedPull matches a registry's permanent refusal, as containerd and CRI-O pass it on.
var refusedPull = regexp.MustCompile(`(?i)not found|manifest unknown|name unknown|access denied|unauthorized|forbidden|no match for platform|no matching manifest`)

// pullPreamble matches how the kubelet and containerd name the image three times before they come to the point.
var pullPreamble = regexp.MustCompile(`^.*(?:image|reference) "[^"]*": `)

// Blocker finds what the pod waits for now.
func (s Startup) Blocker() Blocker {
	for _, status := range statuses(s.Pod) {
		waiting := status.State.Waiting
		if waiting == nil {
			continue
		}
		switch waiting.Reason {
		case "ErrImagePull", "ImagePullBackOff", "RegistryUnavailable", "InvalidImageName", "ErrImageNeverPull":
			severity := Stuck
			if waiting.Reason == "InvalidImageName" || waiting.Reason == "ErrImageNeverPull" || refusedPull.MatchString(waiting.Message) {
				severity = Fatal
			}
			message := kubeapi.Quote(pullPreamble.ReplaceAllString(waiting.Message, ""))
			return blocked(severity, "cannot pull the image %s (%s: %s). Ask an admin to check its name, its registry and --kube-pull-secret", kubeapi.Quote(status.Image), waiting.Reason, message)
		case "CreateContainerConfigError", "CreateContainerError", "RunContainerError", "CrashLoopBackOff":
			return blocked(Stuck, "the pod's container %s cannot start: %s. Ask an admin to check the image and --kube-pod-template", status.Name, kubeapi.Quote(waiting.Message))
		}
	}

	scheduled := condition(s.Pod, corev1.PodScheduled)
	unschedulable := scheduled.Status == corev1.ConditionFalse && scheduled.Reason == corev1.PodReasonUnschedulable
	// A claim that binds at its first use waits for the scheduler, and is not to blame.
	if scheduled.Status == "" && (s.PendingClaim == nil || latest(s.Events, claimFailed) == nil && s.PendingClaim.Annotations[selectedNode] == "") {
		return blocked(Progressing, "the scheduler %s has not looked at the pod. Ask an admin to check that the scheduler is running", kubeapi.Quote(s.Pod.Spec.SchedulerName))
	}
	if s.PendingClaim != nil && (!unschedulable || strings.Contains(scheduled.Message, "PersistentVolumeClaim") || strings.Contains(scheduled.Message, "persistent volume")) {
		return s.unboundClaim()
	}
	if unschedulable {
		severity := Stuck
		// What the cluster autoscaler and Karpenter say when a node is on its way.
		if latest(s.Events, func(e *corev1.Event) bool { return e.Reason == "TriggeredScaleUp" || e.Reason == "Nominated" }) != nil {
			severity = Progressing
		}
		message, _, _ := strings.Cut(scheduled.Message, " preemption:")
		return blocked(severity, "no node can run the sandbox: %s. Try again later, or ask an admin to add capacity or to check --kube-requests and --kube-pod-template", kubeapi.Quote(strings.TrimSuffix(message, ",")))
	}

	// A warning from an earlier stage is not what the pod waits for now.
	last := latest(s.Events, func(e *corev1.Event) bool { return e.InvolvedObject.UID == s.Pod.UID && e.Reason != "Scheduled" })
	switch {
	case last == nil:
		return Blocker{}
	case last.Reason == "Pulling":
		return blocked(Progressing, "the image is still being pulled (%s). Try again, or ask an admin to fetch it in advance with `image pull`", kubeapi.Quote(last.Message))
	case last.Type != corev1.EventTypeWarning || last.Reason == "FailedScheduling":
		return Blocker{}
	}
	severity := Progressing // a volume can take minutes to leave its last node
	if last.Reason == "FailedCreatePodSandBox" || last.Reason == "FailedMount" && strings.Contains(last.Message, "not found") {
		severity = Stuck
	}
	return blocked(severity, "the pod cannot start (%s: %s). Ask an admin to check the object that this message names", kubeapi.Quote(last.Reason), kubeapi.Quote(last.Message))
}

// selectedNode is on a claim once the scheduler has asked for its volume.
const selectedNode = "volume.kubernetes.io/selected-node"

func claimFailed(e *corev1.Event) bool {
	return e.InvolvedObject.Kind == "PersistentVolumeClaim" && (e.Type == corev1.EventTypeWarning || e.Reason == "FailedBinding")
}

func (s Startup) unboundClaim() Blocker {
	severity, message := Progressing, "no volume was provided for it"
	if last := latest(s.Events, func(e *corev1.Event) bool { return e.InvolvedObject.UID == s.PendingClaim.UID }); last != nil {
		message = kubeapi.Quote(last.Message)
	}
	if failed := latest(s.Events, claimFailed); failed != nil {
		severity, message = Stuck, kubeapi.Quote(failed.Message)
	}
	// A claim keeps the class that it was made with, and one that was never bound holds nothing.
	return blocked(severity, "the workspace's volume claim is not bound: %s. Ask an admin to check --kube-storage-class and its provisioner; if they change the class, run `workspace delete %s` first",
		message, s.Pod.Labels[manifest.WorkspaceLabel])
}
