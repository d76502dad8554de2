// Package journal writes what happens too often for a transaction each: audit
// events, the counts of drafts, inference usage and times of last use. A crash loses at most the last moment.
package journal

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/store"
)

const (
	delay = 250 * time.Millisecond
	// maxPerSource bounds the different events of one workspace, or of all logins, in one batch.
	maxPerSource = 250
	maxText      = 400
	// maxRefusal has room for the fingerprints of all the keys that a client may offer.
	maxRefusal = 1500
	// maxUnwritten bounds the entries that wait for a store that fails.
	maxUnwritten = 50_000
	retryPause   = time.Second
)

// Journal is safe for concurrent use.
type Journal struct {
	// Observe, if set before use, sees each event as it is recorded. It must not block.
	Observe func(store.Event)

	store *store.Store
	log   *slog.Logger

	writing   sync.Mutex  // held across a whole Flush, and taken before mu
	unwritten []*batch    // under writing, oldest first
	retry     *time.Timer // under writing; nil while the store works
	mu        sync.Mutex
	batch     *batch // nil while nothing waits

	refusedUsers, refusedGuesses refusalBudget
	workspaceUsed                atomic.Bool // since the last FlushWorkspaces
}

type source struct {
	kind            store.EventKind
	workspace, user string
}

type batch struct {
	events    []store.Event
	index     map[store.Event]int // of an event without its time and count
	perSource map[source]int
	hits      map[string]uint64
	usage     map[string]store.Usage
	lastUsed  map[used]time.Time
}

// New returns a Journal whose owner must Flush it before closing the store.
func New(s *store.Store, log *slog.Logger) *Journal { return &Journal{store: s, log: log} }

func (j *Journal) add(change func(*batch)) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.batch == nil {
		j.batch = &batch{
			index: map[store.Event]int{}, perSource: map[source]int{},
			hits: map[string]uint64{}, usage: map[string]store.Usage{}, lastUsed: map[used]time.Time{},
		}
		time.AfterFunc(delay, j.Flush)
	}
	change(j.batch)
}

// Record queues an event. Equal events share an entry, and so do all beyond a source's bound.
func (j *Journal) Record(event store.Event) {
	j.observe(event)
	j.queue(event, maxText)
}

func (j *Journal) observe(event store.Event) {
	if j.Observe != nil {
		j.Observe(event)
	}
}

func (j *Journal) queue(event store.Event, maxDetail int) {
	event.Target, event.Detail = plain.Line(plain.Clip(event.Target, maxText)), plain.Line(plain.Clip(event.Detail, maxDetail))
	j.add(func(b *batch) {
		from := source{event.Kind, event.Workspace, event.User}
		if _, known := b.index[event]; !known && b.perSource[from] >= maxPerSource {
			event.Target, event.Detail = "", "too many to list individually"
		}
		i, known := b.index[event]
		if !known {
			i = len(b.events)
			b.index[event] = i
			b.perSource[from]++
			event.Time = time.Now().UTC()
			b.events = append(b.events, event)
		}
		b.events[i].Count++
	})
}

// Hit counts one more connection for an existing draft.
func (j *Journal) Hit(draft string) { j.add(func(b *batch) { b.hits[draft]++ }) }

// Use adds to a workspace's inference usage.
func (j *Journal) Use(more store.Usage) {
	j.add(func(b *batch) { b.usage[more.Workspace] = sum(b.usage[more.Workspace], more) })
}

func sum(a, b store.Usage) store.Usage {
	return store.Usage{
		Workspace: b.Workspace, Requests: a.Requests + b.Requests,
		InputTokens: a.InputTokens + b.InputTokens, OutputTokens: a.OutputTokens + b.OutputTokens,
	}
}

// Flush returns once all that was queued before it is stored. Readers call it first.
func (j *Journal) Flush() {
	j.writing.Lock()
	defer j.writing.Unlock()
	j.mu.Lock()
	if j.batch != nil {
		j.unwritten, j.batch = append(j.unwritten, j.batch), nil
	}
	j.mu.Unlock()
	if len(j.unwritten) == 0 {
		return
	}
	err := j.store.Update(func(tx store.Tx) (err error) {
		for _, b := range j.unwritten {
			err = errors.Join(err, b.write(tx))
		}
		return err
	})
	if err == nil {
		j.unwritten, j.retry = nil, nil
	} else {
		j.keep(err)
	}
}

// keep holds on to the latest batches while the database is unreachable or the disk is full. It is called with writing held.
func (j *Journal) keep(cause error) {
	held := 0
	for _, b := range j.unwritten {
		held += b.size()
	}
	for ; held > maxUnwritten; j.unwritten = j.unwritten[1:] {
		held -= j.unwritten[0].size()
		j.log.Error("audit events were lost", "count", len(j.unwritten[0].events), "error", cause)
	}
	if j.retry == nil {
		j.log.Warn("audit events are queued until the store can be written", "error", cause)
		j.retry = time.AfterFunc(retryPause, j.Flush)
	}
	j.retry.Reset(retryPause)
}

func (b *batch) size() int { return len(b.events) + len(b.hits) + len(b.usage) + len(b.lastUsed) }

// write skips the counts of what has been deleted meanwhile.
func (b *batch) write(tx store.Tx) error {
	err := tx.Append(b.events...)
	for what, at := range b.lastUsed {
		err = errors.Join(err, what.write(tx, at))
	}
	for id, hits := range b.hits {
		if draft, missing := tx.Drafts().Get(id); missing == nil {
			draft.Count, draft.LastSeen = draft.Count+hits, store.Now()
			err = errors.Join(err, tx.Drafts().Put(draft))
		}
	}
	for id, more := range b.usage {
		if _, missing := tx.Workspaces().Get(id); missing == nil {
			total, readErr := tx.Usage().GetOr(store.Usage{Workspace: id})
			err = errors.Join(err, readErr, tx.Usage().Put(sum(total, more)))
		}
	}
	return err
}
