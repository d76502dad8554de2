package kube

import (
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
)

// suspects knows for how long objects have looked wrong without a break. What looks
// wrong for a moment may be another replica's work under way. It needs no clock but this process's.
type suspects struct{ last, next map[suspicion]time.Time }

type suspicion struct {
	object types.UID
	reason string
}

// overdue notes that object looks wrong in this round, and reports whether it has for that long.
func (s *suspects) overdue(object metav1.Object, reason string, after time.Duration, now time.Time) bool {
	key := suspicion{object.GetUID(), reason}
	since, known := s.last[key]
	if !known {
		since = now
	}
	if s.next == nil {
		s.next = map[suspicion]time.Time{}
	}
	s.next[key] = since
	return now.Sub(since) >= after
}

func (s *suspects) endRound() { s.last, s.next = s.next, nil }
