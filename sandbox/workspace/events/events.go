// Package events keeps each workspace's recent logs and events in memory, and passes new ones on
// to subscribers, to waiting logins and to the other replicas.
package events

import (
	"context"
	"time"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/store"
)

// What is kept for one workspace.
const (
	maxLogLines       = 1000
	maxPlatformEvents = 100
	maxPlatformText   = 1024
)

// LogLine is a line from a workspace's supervisor. Its text is safe for a terminal.
type LogLine struct {
	Time    time.Time `json:"time"` // by the gateway's clock
	Side    string    `json:"side"`
	Level   string    `json:"level"`
	Message string    `json:"message"`
}

// PlatformEvent is a line of what a waiting login sees. Its text is safe for a terminal.
type PlatformEvent struct {
	Time    time.Time `json:"time"`
	Message string    `json:"message"`
}

// Event has exactly one field set.
type Event struct {
	Status   *store.Workspace
	Log      *LogLine
	Platform *PlatformEvent
}

// Hub is safe for concurrent use.
type Hub struct {
	store   *store.Store
	feeds   feeds
	waiters waiters
}

// New is called before the store's Peers are joined.
func New(records *store.Store) *Hub {
	h := &Hub{store: records}
	feedTopic.Subscribe(records.Peers, h.receive)
	return h
}

// Log adds a supervisor's line.
func (h *Hub) Log(id string, line LogLine) { h.publish(id, Event{Log: &line}) }

// Status is called after each commit of a phase, before the workspace's lock is released.
func (h *Hub) Status(ws store.Workspace) { h.publish(ws.ID, Event{Status: &ws}) }

// Report adds a platform event.
func (h *Hub) Report(id, message string) {
	h.publish(id, Event{Platform: &PlatformEvent{time.Now().UTC(), plain.Line(plain.Clip(message, maxPlatformText))}})
}

// Open has the workspace's events kept from now on.
func (h *Hub) Open(id string) { h.feeds.open(id) }

// Deleted forgets a workspace, and ends its subscriptions.
func (h *Hub) Deleted(id string) {
	h.feeds.forget(id)
	feedTopic.Publish(h.store.Peers, feedItem{Workspace: id})
}

// Subscribe lasts until ctx ends. Its snapshot has up to tail lines of the log. Nothing falls
// between the snapshot and the events, though the first status may repeat the snapshot's.
func (h *Hub) Subscribe(ctx context.Context, id string, tail int) (s *Subscription, err error) {
	err = h.feeds.withRecord(h.store, id, func(feed *feed, ws store.Workspace) error {
		if s, err = feed.subscribe(ws, tail); err == nil {
			context.AfterFunc(ctx, func() { h.feeds.unsubscribe(feed, s, context.Cause(ctx)) })
		}
		return err
	})
	return s, err
}

func (h *Hub) publish(id string, event Event) {
	if feed := h.feeds.publish(id, event); feed != nil && h.store.Peers != nil && (event.Status != nil || feed.relay.Allow()) {
		feedTopic.Publish(h.store.Peers, feedItem{id, &event})
	}
}
