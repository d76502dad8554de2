package kube

import (
	"fmt"
	"strings"

	corev1 "k8s.io/api/core/v1"
)

// maxEventLines bounds what one start shows.
const maxEventLines = 60

// narrator shows each event once.
type narrator struct {
	say  func(string)
	said map[string]bool
}

func newNarrator(say func(string)) *narrator { return &narrator{say, map[string]bool{}} }

func (n *narrator) events(events []*corev1.Event) {
	for _, event := range events {
		// Each of three containers is pulled, created and started, which is news only for a real pull.
		routine := event.Reason == "Created" || event.Reason == "Started" || event.Reason == "Pulled" && strings.Contains(event.Message, "already present")
		if !routine {
			n.line(fmt.Sprintf("kubernetes: %s: %s", quote(event.Reason), quote(event.Message)))
		}
	}
}

func (n *narrator) line(text string) {
	if !n.said[text] && len(n.said) < maxEventLines {
		n.said[text] = true
		n.say(text)
	}
}
