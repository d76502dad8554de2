package kube

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
)

// staleTracker knows for how long objects have looked wrong without a break. What looks
// wrong for a moment may be another replica's work in progress. It needs no clock but this process's.
type staleTracker struct{ last, next map[staleKey]time.Time }

type staleKey struct {
	object types.UID
	reason string
}

// overdue notes that object looks wrong in this round, and reports whether it has for that long.
func (s *staleTracker) overdue(object metav1.Object, reason string, after time.Duration, now time.Time) bool {
	key := staleKey{object.GetUID(), reason}
	since, known := s.last[key]
	if !known {
		since = now
	}
	if s.next == nil {
		s.next = map[staleKey]time.Time{}
	}
	s.next[key] = since
	return now.Sub(since) >= after
}

func (s *staleTracker) endRound() { s.last, s.next = s.next, nil }
