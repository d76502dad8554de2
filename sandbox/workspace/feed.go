package workspace

import (
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/peers"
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

// feeds keeps the recent past of each workspace in memory, and passes on what happens.
type feeds struct {
	peers *peers.Group

	mu      sync.Mutex
	of      map[string]*feed
	resting resting
}

type feed struct {
	lines    []LogLine
	platform []PlatformEvent
	watchers map[*Subscription]bool
	statuses int           // how many have been published
	relay    *rate.Limiter // of log lines to the other replicas
}

// get is called with mu held.
func (f *feeds) get(id string) *feed {
	if f.of == nil {
		f.of = map[string]*feed{}
	}
	if f.of[id] == nil {
		f.of[id] = &feed{watchers: map[*Subscription]bool{}, relay: rate.NewLimiter(relayedLinesPerSecond, maxLogLines)}
	}
	return f.of[id]
}

func last[T any](items []T, n int) []T { return items[max(0, len(items)-n):] }

func (f *feeds) add(id string, line LogLine) { f.publish(id, Event{Log: &line}) }

// status is called after each commit of a phase, before the workspace's turn is given up.
func (f *feeds) status(ws store.Workspace) { f.publish(ws.ID, Event{Status: &ws}) }

func (f *feeds) say(id, message string) {
	f.publish(id, Event{Platform: &PlatformEvent{time.Now().UTC(), plain.Line(plain.Clip(message, maxPlatformText))}})
}

// open has the workspace's lines kept from now on.
func (f *feeds) open(id string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.get(id)
}

func (f *feeds) publish(id string, event Event) {
	if feed := f.publishOwn(id, event); feed != nil && f.peers != nil && (event.Status != nil || feed.relay.Allow()) {
		feedNews.Tell(f.peers, feedItem{id, &event})
	}
}

// publishOwn returns nil for a workspace without a feed.
func (f *feeds) publishOwn(id string, event Event) *feed {
	f.mu.Lock()
	defer f.mu.Unlock()
	// A line that comes after the workspace's deletion must not bring its feed back.
	if f.of[id] == nil && event.Status == nil {
		return nil
	}
	feed := f.get(id)
	feed.publish(event)
	if event.Status != nil {
		f.notePhase(*event.Status)
	}
	return feed
}

// publish is called with feeds.mu held.
func (f *feed) publish(event Event) {
	switch {
	case event.Log != nil:
		f.lines = append(last(f.lines, maxLogLines-1), *event.Log)
	case event.Platform != nil:
		f.platform = append(last(f.platform, maxPlatformEvents-1), *event.Platform)
	default:
		f.statuses++
	}
	for watcher := range f.watchers {
		select {
		case watcher.events <- event:
		default:
			f.drop(watcher, ErrTooSlow)
		}
	}
}

func (f *feed) drop(watcher *Subscription, cause error) {
	if f.watchers[watcher] {
		delete(f.watchers, watcher)
		watcher.err = cause
		close(watcher.events)
	}
}

func (f *feeds) forget(id string) {
	f.forgetOwn(id)
	feedNews.Tell(f.peers, feedItem{Workspace: id})
}

func (f *feeds) forgetOwn(id string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	feed := f.get(id)
	for watcher := range feed.watchers {
		feed.drop(watcher, ErrDeleted)
	}
	delete(f.of, id)
}
