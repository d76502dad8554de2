package events

import (
	"slices"

	"golang.org/x/time/rate"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
)

const (
	maxSubscribers = 64 // of one workspace
	// maxUnread is how far a subscriber may fall behind.
	maxUnread = 1024
)

// Why a subscription ends.
var (
	ErrDeleted = fault.New(fault.NotFound, "the workspace has been deleted; see the others with `workspace list`")
	ErrTooSlow = fault.New(fault.Limit, "this watch fell %d events behind and was dropped; watch again, and read faster", maxUnread)
)

// Subscription is a workspace's state at one moment, and all that follows it.
type Subscription struct {
	Status   store.Workspace
	Logs     []LogLine
	Platform []PlatformEvent

	events chan Event
	err    error // written before events is closed
}

// Events is closed when the subscription ends.
func (s *Subscription) Events() <-chan Event { return s.events }

// Err says why Events was closed.
func (s *Subscription) Err() error { return s.err }

// feed is one workspace's recent events and its subscribers.
type feed struct {
	lines       []LogLine
	platform    []PlatformEvent
	subscribers map[*Subscription]bool
	statuses    int           // how many have been published
	relay       *rate.Limiter // of log lines to the other replicas
}

func last[T any](items []T, n int) []T { return items[max(0, len(items)-n):] }

func (f *feed) subscribe(ws store.Workspace, tail int) (*Subscription, error) {
	if len(f.subscribers) >= maxSubscribers {
		return nil, fault.New(fault.Limit, "the workspace has %d watches open, which is the limit; close some", maxSubscribers)
	}
	s := &Subscription{Status: ws, Logs: slices.Clone(last(f.lines, tail)), Platform: slices.Clone(f.platform), events: make(chan Event, maxUnread)}
	f.subscribers[s] = true
	return s, nil
}

func (f *feed) publish(event Event) {
	switch {
	case event.Log != nil:
		f.lines = append(last(f.lines, maxLogLines-1), *event.Log)
	case event.Platform != nil:
		f.platform = append(last(f.platform, maxPlatformEvents-1), *event.Platform)
	default:
		f.statuses++
	}
	for s := range f.subscribers {
		select {
		case s.events <- event:
		default:
			f.drop(s, ErrTooSlow)
		}
	}
}

func (f *feed) drop(s *Subscription, cause error) {
	if f.subscribers[s] {
		delete(f.subscribers, s)
		s.err = cause
		close(s.events)
	}
}
