package workspace

import (
	"context"
	"errors"
	"slices"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
)

const (
	maxWatchers = 64 // of one workspace
	// maxUnread is how far a watcher may fall behind.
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

// Subscribe lasts until ctx ends. Its snapshot has up to tail lines of the log. Nothing falls
// between the snapshot and the events, though the first status may repeat the snapshot's.
func (m *Manager) Subscribe(ctx context.Context, id string, tail int) (s *Subscription, err error) {
	err = m.withStatus(id, func(feed *feed, ws store.Workspace) error {
		if len(feed.watchers) >= maxWatchers {
			return fault.New(fault.Limit, "the workspace has %d watches open, which is the limit; close some", maxWatchers)
		}
		s = &Subscription{Status: ws, Logs: slices.Clone(last(feed.lines, tail)), Platform: slices.Clone(feed.platform), events: make(chan Event, maxUnread)}
		feed.watchers[s] = true
		context.AfterFunc(ctx, func() {
			m.logs.mu.Lock()
			defer m.logs.mu.Unlock()
			feed.drop(s, context.Cause(ctx))
		})
		return nil
	})
	return s, err
}

// withStatus calls use under feeds.mu, with a record that is no older than the feed's last status.
// The store is read without that lock, which every sandbox's log takes.
func (m *Manager) withStatus(id string, use func(*feed, store.Workspace) error) error {
	f := &m.logs
	f.mu.Lock()
	defer f.mu.Unlock()
	for {
		feed := f.get(id)
		before := feed.statuses
		f.mu.Unlock()
		ws, err := m.record(id)
		f.mu.Lock()
		switch {
		case f.of[id] != feed || feed.statuses != before:
		case errors.Is(err, store.ErrNotFound):
			if len(feed.watchers) == 0 {
				delete(f.of, id)
			}
			return ErrDeleted
		case err != nil:
			return err
		default:
			f.notePhase(ws)
			return use(feed, ws)
		}
	}
}
