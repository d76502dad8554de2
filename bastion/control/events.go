package control

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/store"
)

// DefaultTail is how many lines of the log a watch starts with, unless it says otherwise.
const DefaultTail = 200

// Events streams changes as they happen.
type Events struct {
	store      *store.Store
	hub        *events.Hub
	registry   *registry
	finder     *finder
	authorizer *authorizer
}

// Changes signals whenever something that a list shows may have changed. Signals
// coalesce. The channel is closed when ctx ends or the actor loses access.
func (es *Events) Changes(ctx context.Context, actor Actor) (<-chan struct{}, error) {
	ctx, _, err := es.authorizer.whileAllowed(ctx, actor)
	if err != nil {
		return nil, err
	}
	return es.store.Changed.Listen(ctx), nil
}

// LogLine is a line of a supervisor's log.
type LogLine = events.LogLine

// PlatformEvent is a step of provisioning, or an event of the cluster's.
type PlatformEvent = events.PlatformEvent

// WatchEvent has exactly one field set.
type WatchEvent struct {
	Status   *Workspace     `json:"status,omitempty"`
	Log      *LogLine       `json:"log,omitempty"`
	Platform *PlatformEvent `json:"platform,omitempty"`
}

// WatchOptions shape a Watch.
type WatchOptions struct {
	// Tail is how many of the log's latest lines to replay. Zero means none.
	Tail int
	// UntilReady ends the watch once the workspace is ready, and fails it if it fails or is deleted.
	UntilReady bool
	// Once ends the watch after the replay.
	Once bool
}

// Watch sends a workspace's status, then its recent platform events and log lines by
// time, then all three as they come. It returns nil once the workspace is deleted.
// A slow send blocks nobody; the watch then ends with a fault of kind Limit.
func (es *Events) Watch(ctx context.Context, actor Actor, name string, options WatchOptions, send func(WatchEvent) error) error {
	ctx, end, err := es.authorizer.whileAllowed(ctx, actor)
	if err != nil {
		return err
	}
	defer end(nil)
	ws, err := es.finder.find(actor, name)
	if err != nil {
		return err
	} else if options.Tail < 0 {
		return fault.New(fault.Invalid, "the tail is negative; give a number of lines, or 0 for none")
	}
	feed, err := es.hub.Subscribe(ctx, ws.ID, options.Tail)
	if err != nil {
		return err
	}
	ws = feed.Status
	for _, event := range append([]WatchEvent{es.statusEvent(ws)}, replay(feed)...) {
		if err := send(event); err != nil {
			return err
		}
	}
	lastStep := ""
	for !options.Once && (!options.UntilReady || ws.Phase != store.Ready) {
		if options.UntilReady && ws.Phase == store.Failed {
			return fault.New(fault.Unavailable, "%s did not become ready: %s", ws.Name(), ws.Reason)
		}
		event, open := <-feed.Events()
		out := WatchEvent{Log: event.Log, Platform: event.Platform}
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case !open && !errors.Is(feed.Err(), events.ErrDeleted):
			return feed.Err()
		case !open && options.UntilReady:
			return fault.New(fault.NotFound, "%s was deleted before it became ready%s", ws.Name(), lastStep)
		case !open:
			return nil
		case event.Platform != nil:
			lastStep = "; its last event was: " + event.Platform.Message
		case event.Status != nil && event.Status.Phase == ws.Phase && event.Status.Reason == ws.Reason:
			continue
		case event.Status != nil:
			ws = *event.Status
			out = es.statusEvent(ws)
		}
		if err := send(out); err != nil {
			return err
		}
	}
	return nil
}

func (es *Events) statusEvent(ws store.Workspace) WatchEvent {
	return WatchEvent{Status: new(describe(ws, es.registry.perWorkspace(ws.ID)))}
}

func replay(feed *events.Subscription) (events []WatchEvent) {
	for _, event := range feed.Platform {
		events = append(events, WatchEvent{Platform: &event})
	}
	for _, line := range feed.Logs {
		events = append(events, WatchEvent{Log: &line})
	}
	when := func(e WatchEvent) time.Time {
		if e.Log != nil {
			return e.Log.Time
		}
		return e.Platform.Time
	}
	slices.SortStableFunc(events, func(a, b WatchEvent) int { return when(a).Compare(when(b)) })
	return events
}
