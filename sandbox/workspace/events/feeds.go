package events

import (
	"errors"
	"sync"

	"golang.org/x/time/rate"

	"github.com/postern-ssh/postern/store"
)

// feeds has the feed of each workspace. Its lock guards them too.
type feeds struct {
	mu      sync.Mutex
	byID    map[string]*feed
	resting resting
}

// get is called with mu held.
func (f *feeds) get(id string) *feed {
	if f.byID == nil {
		f.byID = map[string]*feed{}
	}
	if f.byID[id] == nil {
		f.byID[id] = &feed{subscribers: map[*Subscription]bool{}, relay: rate.NewLimiter(relayedLinesPerSecond, maxLogLines)}
	}
	return f.byID[id]
}

func (f *feeds) open(id string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.get(id)
}

// publish returns nil for a workspace without a feed.
func (f *feeds) publish(id string, event Event) *feed {
	f.mu.Lock()
	defer f.mu.Unlock()
	// A line that comes after the workspace's deletion must not bring its feed back.
	if f.byID[id] == nil && event.Status == nil {
		return nil
	}
	feed := f.get(id)
	feed.publish(event)
	if event.Status != nil {
		f.resting.update(*event.Status, f.byID)
	}
	return feed
}

func (f *feeds) unsubscribe(feed *feed, s *Subscription, cause error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	feed.drop(s, cause)
}

func (f *feeds) forget(id string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	feed := f.get(id)
	for s := range feed.subscribers {
		feed.drop(s, ErrDeleted)
	}
	delete(f.byID, id)
}

func (f *feeds) subscribed() (ids []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for id, feed := range f.byID {
		if len(feed.subscribers) > 0 {
			ids = append(ids, id)
		}
	}
	return ids
}

// withRecord calls use with mu held, and with a record that is no older than the feed's last status.
// The store is read without that lock, which every sandbox's log takes.
func (f *feeds) withRecord(records *store.Store, id string, use func(*feed, store.Workspace) error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	for {
		feed := f.get(id)
		before := feed.statuses
		f.mu.Unlock()
		ws, err := records.Workspace(id)
		f.mu.Lock()
		switch {
		case f.byID[id] != feed || feed.statuses != before:
		case errors.Is(err, store.ErrNotFound):
			if len(feed.subscribers) == 0 {
				delete(f.byID, id)
			}
			return ErrDeleted
		case err != nil:
			return err
		default:
			f.resting.update(ws, f.byID)
			return use(feed, ws)
		}
	}
}
