package podstatus

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
)

// maxEventLines bounds what one start shows.
const maxEventLines = 60

// EventReporter shows each event to a waiting user once.
type EventReporter struct {
	progress func(string)
	shown    map[string]bool
}

// NewEventReporter takes the function that shows a line.
func NewEventReporter(progress func(string)) *EventReporter {
	return &EventReporter{progress, map[string]bool{}}
}

// Events shows those that are new and not routine.
func (r *EventReporter) Events(events []*corev1.Event) {
	for _, event := range events {
		// Each of three containers is pulled, created and started. Only a real pull is worth showing.
		routine := event.Reason == "Created" || event.Reason == "Started" || event.Reason == "Pulled" && strings.Contains(event.Message, "already present")
		if !routine {
			r.Line(fmt.Sprintf("kubernetes: %s: %s", kubeapi.Quote(event.Reason), kubeapi.Quote(event.Message)))
		}
	}
}

// Line shows text if it is new.
func (r *EventReporter) Line(text string) {
	if !r.shown[text] && len(r.shown) < maxEventLines {
		r.shown[text] = true
		r.progress(text)
	}
}

// SortEvents puts the oldest first.
func SortEvents(events []*corev1.Event) {
	slices.SortFunc(events, func(a, b *corev1.Event) int {
		// Times have whole seconds, and names end in the nanosecond at which an event first occurred.
		return cmp.Or(lastSeen(a).Compare(lastSeen(b)), cmp.Compare(a.Name, b.Name))
	})
}

func lastSeen(event *corev1.Event) time.Time {
	if !event.LastTimestamp.IsZero() {
		return event.LastTimestamp.Time
	}
	return event.EventTime.Truncate(time.Second)
}

// latest returns the last event that matches, or nil.
func latest(events []*corev1.Event, match func(*corev1.Event) bool) *corev1.Event {
	for _, event := range slices.Backward(events) {
		if match(event) {
			return event
		}
	}
	return nil
}
