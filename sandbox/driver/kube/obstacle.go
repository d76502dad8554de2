package kube

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/internal/fault"
)

// outlook is how long an obstacle is waited for.
type outlook int

const (
	moving   outlook = iota // until Config.StartTimeout
	stuck                   // it may pass, as when a node frees up: until Config.StuckTimeout
	hopeless                // not at all
)

// obstacle is what a pod waits for. Its cause, which may be nil, is the error if it never passes.
type obstacle struct {
	outlook outlook
	cause   error
}

func blocked(outlook outlook, format string, args ...any) obstacle {
	return obstacle{outlook, fault.New(fault.Unavailable, format, args...)}
}

// sight is what the cluster says about a pod that is starting.
type sight struct {
	pod     *corev1.Pod
	unbound *corev1.PersistentVolumeClaim // nil unless the pod's claim is
	events  []*corev1.Event               // about both, oldest first
}

func (d *Driver) sight(pod *corev1.Pod) sight {
	s := sight{pod: pod, events: d.events.about(pod)}
	if claim, ok := d.claims.get(pod.Name); ok && claim.Status.Phase == corev1.ClaimPending {
		s.unbound, s.events = claim, append(s.events, d.events.about(claim)...)
	}
	slices.SortFunc(s.events, func(a, b *corev1.Event) int {
		// Times have whole seconds, and names end in the nanosecond at which an event first occurred.
		return cmp.Or(lastSeen(a).Compare(lastSeen(b)), cmp.Compare(a.Name, b.Name))
	})
	return s
}

func lastSeen(event *corev1.Event) time.Time {
	if !event.LastTimestamp.IsZero() {
		return event.LastTimestamp.Time
	}
	return event.EventTime.Truncate(time.Second)
}

// latest returns the newest event that matches, or nil.
func (s sight) latest(match func(*corev1.Event) bool) *corev1.Event {
	for _, event := range slices.Backward(s.events) {
		if match(event) {
			return event
		}
	}
	return nil
}

// refusedPull matches a registry's final word, as containerd and CRI-O pass it on.
var refusedPull = regexp.MustCompile(`(?i)not found|manifest unknown|name unknown|access denied|unauthorized|forbidden|no match for platform|no matching manifest`)

// pullPreamble matches how the kubelet and containerd name the image three times before they come to the point.
var pullPreamble = regexp.MustCompile(`^.*(?:image|reference) "[^"]*": `)

func (s sight) obstacle() obstacle {
	for _, status := range statuses(s.pod) {
		waiting := status.State.Waiting
		if waiting == nil {
			continue
		}
		switch waiting.Reason {
		case "ErrImagePull", "ImagePullBackOff", "RegistryUnavailable", "InvalidImageName", "ErrImageNeverPull":
			outlook := stuck
			if waiting.Reason == "InvalidImageName" || waiting.Reason == "ErrImageNeverPull" || refusedPull.MatchString(waiting.Message) {
				outlook = hopeless
			}
			said := quote(pullPreamble.ReplaceAllString(waiting.Message, ""))
			return blocked(outlook, "cannot pull the image %s (%s: %s). Ask an admin to check its name, its registry and --kube-pull-secret", quote(status.Image), waiting.Reason, said)
		case "CreateContainerConfigError", "CreateContainerError", "RunContainerError", "CrashLoopBackOff":
			return blocked(stuck, "the pod's container %s cannot start: %s. Ask an admin to check the image and --kube-pod-template", status.Name, quote(waiting.Message))
		}
	}

	scheduled := condition(s.pod, corev1.PodScheduled)
	unschedulable := scheduled.Status == corev1.ConditionFalse && scheduled.Reason == corev1.PodReasonUnschedulable
	// A claim that binds at its first use waits for the scheduler, and is not to blame.
	if scheduled.Status == "" && (s.unbound == nil || s.latest(claimFailed) == nil && s.unbound.Annotations[selectedNode] == "") {
		return blocked(moving, "the scheduler %s has not looked at the pod. Ask an admin to check that it runs", quote(s.pod.Spec.SchedulerName))
	}
	if s.unbound != nil && (!unschedulable || strings.Contains(scheduled.Message, "PersistentVolumeClaim") || strings.Contains(scheduled.Message, "persistent volume")) {
		return s.unboundClaim()
	}
	if unschedulable {
		outlook := stuck
		// What the cluster autoscaler and Karpenter say when a node is on its way.
		if s.latest(func(e *corev1.Event) bool { return e.Reason == "TriggeredScaleUp" || e.Reason == "Nominated" }) != nil {
			outlook = moving
		}
		said, _, _ := strings.Cut(scheduled.Message, " preemption:")
		return blocked(outlook, "no node can run the sandbox: %s. Try again later, or ask an admin to add capacity or to check --kube-requests and --kube-pod-template", quote(said))
	}

	// A warning from an earlier stage is not what the pod waits for now.
	last := s.latest(func(e *corev1.Event) bool { return e.InvolvedObject.UID == s.pod.UID && e.Reason != "Scheduled" })
	switch {
	case last == nil:
		return obstacle{}
	case last.Reason == "Pulling":
		return blocked(moving, "the image is still being pulled (%s). Try again, or ask an admin to fetch it ahead with `image pull`", quote(last.Message))
	case last.Type != corev1.EventTypeWarning || last.Reason == "FailedScheduling":
		return obstacle{}
	}
	outlook := moving // a volume can take minutes to leave its last node
	if last.Reason == "FailedCreatePodSandBox" || last.Reason == "FailedMount" && strings.Contains(last.Message, "not found") {
		outlook = stuck
	}
	return blocked(outlook, "the pod cannot start (%s: %s). Ask an admin to check what it names", quote(last.Reason), quote(last.Message))
}

// selectedNode is on a claim once the scheduler has asked for its volume.
const selectedNode = "volume.kubernetes.io/selected-node"

func claimFailed(e *corev1.Event) bool {
	return e.InvolvedObject.Kind == "PersistentVolumeClaim" && (e.Type == corev1.EventTypeWarning || e.Reason == "FailedBinding")
}

func (s sight) unboundClaim() obstacle {
	outlook, said := moving, "no volume was provided for it"
	if last := s.latest(func(e *corev1.Event) bool { return e.InvolvedObject.UID == s.unbound.UID }); last != nil {
		said = quote(last.Message)
	}
	if failed := s.latest(claimFailed); failed != nil {
		outlook, said = stuck, quote(failed.Message)
	}
	// A claim keeps the class that it was made with, and one that was never bound holds nothing.
	return blocked(outlook, "the workspace's volume claim is not bound: %s. Ask an admin to check --kube-storage-class and its provisioner; if they change the class, run `workspace delete %s` first",
		said, s.pod.Labels[workspaceLabel])
}
