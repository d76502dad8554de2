package events

import (
	"errors"

	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/peers"
)

// A sandbox's log reaches the other replicas at up to this many lines a second, after a whole log's worth at once.
const relayedLinesPerSecond = 100

const feedTopic peers.Broadcast[feedItem] = "feed"

// feedItem without an event says that the workspace has been deleted.
type feedItem struct {
	Workspace string
	Event     *Event
}

func (h *Hub) receive(item feedItem) {
	if item.Event == nil {
		h.feeds.forget(item.Workspace)
		return
	}
	h.feeds.publish(item.Workspace, *item.Event)
	// Logins that wait here for a wake on another replica see its progress.
	if item.Event.Platform != nil {
		h.waiters.show(item.Workspace, ProgressLine(item.Event.Platform.Message))
	}
}

// RepeatStatuses tells each subscriber where its workspace stands, in case another replica's event was missed.
func (h *Hub) RepeatStatuses() error {
	for _, id := range h.feeds.subscribed() {
		err := h.feeds.withRecord(h.store, id, func(feed *feed, ws store.Workspace) error {
			feed.publish(Event{Status: &ws})
			return nil
		})
		if errors.Is(err, ErrDeleted) {
			h.feeds.forget(id)
		} else if err != nil {
			return err
		}
	}
	return nil
}
