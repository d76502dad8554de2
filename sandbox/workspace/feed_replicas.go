package workspace

import (
	"errors"

	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/peers"
)

// A sandbox's log reaches the other replicas at up to this many lines a second, after a whole log's worth at once.
const relayedLinesPerSecond = 100

const feedNews peers.News[feedItem] = "feed"

// feedItem without an event says that the workspace has been deleted.
type feedItem struct {
	Workspace string
	Event     *Event
}

func (m *Manager) hearFeed(item feedItem) {
	if item.Event == nil {
		m.logs.forgetOwn(item.Workspace)
		return
	}
	m.logs.publishOwn(item.Workspace, *item.Event)
	// Those who wait here for a wake over there see its progress.
	if s := m.slot(item.Workspace); s != nil && item.Event.Platform != nil {
		s.progress.repeat(item.Event.Platform.Message)
	}
}

// repeatStatuses tells each watch where its workspace stands.
func (m *Manager) repeatStatuses() error {
	for _, id := range m.logs.watched() {
		err := m.withStatus(id, func(feed *feed, ws store.Workspace) error {
			feed.publish(Event{Status: &ws})
			return nil
		})
		if errors.Is(err, ErrDeleted) {
			m.logs.forgetOwn(id)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (f *feeds) watched() (ids []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for id, feed := range f.of {
		if len(feed.watchers) > 0 {
			ids = append(ids, id)
		}
	}
	return ids
}
