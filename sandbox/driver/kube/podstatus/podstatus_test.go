package podstatus

import (
	"fmt"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

// The e2e tests meet most states on a real cluster. These would need an autoscaler, a second node or a hostile registry.

func podWith(t *testing.T, status string) *corev1.Pod {
	pod, err := new(manifest.Builder).ExamplePod()
	if err == nil {
		err = yaml.UnmarshalStrict([]byte(status), &pod.Status)
	}
	if err != nil {
		t.Fatal(err)
	}
	return pod
}

func TestBlockerSeverities(t *testing.T) {
	const unschedulable = `conditions: [{type: PodScheduled, status: "False", reason: Unschedulable, message: 0/3 nodes are available}]`
	const scheduled = `conditions: [{type: PodScheduled, status: "True"}]`
	pulling := func(message string) string {
		return "initContainerStatuses: [{name: prepare, state: {waiting: {reason: ErrImagePull, message: '" + message + "'}}}]"
	}
	warning := func(reason string) *corev1.Event { return &corev1.Event{Type: corev1.EventTypeWarning, Reason: reason} }
	for _, c := range []struct {
		status string
		events []*corev1.Event
		want   Severity
	}{
		{unschedulable, nil, Stuck},
		{unschedulable, []*corev1.Event{{Reason: "TriggeredScaleUp"}, warning("FailedScheduling")}, Progressing},
		{scheduled, []*corev1.Event{warning("FailedScheduling"), {Reason: "Scheduled"}}, Progressing},
		{scheduled, []*corev1.Event{warning("FailedAttachVolume")}, Progressing},
		{scheduled, []*corev1.Event{warning("FailedCreatePodSandBox")}, Stuck},
		{scheduled, []*corev1.Event{warning("FailedCreatePodSandBox"), {Reason: "Pulling"}}, Progressing},
		{pulling("429 Too Many Requests"), nil, Stuck},
		{pulling("no match for platform in manifest"), nil, Fatal},
	} {
		if got := (Startup{Pod: podWith(t, c.status), Events: c.events}).Blocker(); got.Severity != c.want {
			t.Errorf("%s with %v gave %+v", c.status, c.events, got)
		}
	}
}

func TestExitErrors(t *testing.T) {
	for status, want := range map[string]string{
		`{phase: Failed, reason: Terminated, message: node shutdown}`:                                         "the node ended the sandbox (Terminated: node shutdown)",
		`conditions: [{type: DisruptionTarget, status: "True", message: preempting for a higher priority}]`:   "evicted the sandbox (preempting",
		`containerStatuses: [{name: sandbox, state: {terminated: {exitCode: 2, message: run this instead}}}]`: "ended with status 2. Its",
		// A runtime keeps this reason after any one process was killed.
		`containerStatuses: [{name: sandbox, state: {terminated: {exitCode: 0, reason: OOMKilled}}}]`: "",
	} {
		err := ExitError(podWith(t, status))
		if (err == nil) != (want == "") || err != nil && (!strings.Contains(fault.Message(err), want) || strings.Contains(fault.Message(err), "run this")) {
			t.Errorf("%s gave %v", status, err)
		}
	}
}

func TestEventsAreCleanedAndBounded(t *testing.T) {
	var events []*corev1.Event
	for i := range 3 * maxEventLines {
		events = append(events, &corev1.Event{Reason: "Failed", Message: fmt.Sprint(i/2, "\x1b[2J\r\npostern: ", strings.Repeat("x", 9999))})
	}
	lines := map[string]int{}
	NewEventReporter(func(line string) { lines[line]++ }).Events(events)
	for line, count := range lines {
		if count > 1 || len(line) > 2*kubeapi.MaxQuote || strings.ContainsAny(line, "\x1b\r\n") {
			t.Errorf("%.80q was shown %d times", line, count)
		}
	}
	if len(lines) != maxEventLines {
		t.Errorf("%d lines were shown", len(lines))
	}
}
