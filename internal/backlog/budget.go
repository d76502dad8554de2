// Package backlog bounds the data that one user's SSH channels leave unread in this process.
//
// x/crypto lets the peer send 2 MiB on every channel, has no smaller window, and does not tell how much it holds.
// So a Meter counts what its connection brings in, less what the channels hand on. While a user is over the limit, their
// connections that hold data are not read, which loses nothing. Only if that data does not move is a channel closed.
package backlog

import (
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
)

const (
	// limit is what one user's connections may hold together.
	limit = 64 << 20
	// allowance is what a connection may hold even then, so that a shell beside a flood is not paused.
	allowance = 64 << 10
	// stallTimeout is how long a channel must go unread before it may be closed. It is well below the timeouts of
	// keepalives and heartbeats, which wait behind the data of a paused connection.
	stallTimeout = 5 * time.Second
	// maxChannels is for one user's connections together. It is twice the limit on their sessions.
	maxChannels = 16384
)

var (
	// ErrStalled is what a channel reads once it has been closed to free its backlog.
	ErrStalled = fault.New(fault.Limit, "the gateway closed a channel whose receiver had stopped reading, because your channels held over %d MiB of unread data. Run fewer transfers at once, or read their output", limit>>20)
	errTooMany = fault.New(fault.Limit, "you have %d channels open, which is the limit; close some", maxChannels)
)

// Budgets has a budget for each user who has a connection. Its zero value is ready.
type Budgets struct {
	mu    sync.Mutex // taken before a budget's
	users map[string]*budget
}

// budget is one user's.
type budget struct {
	mu       sync.Mutex // also guards the state of its meters and their readers
	meters   map[*Meter]bool
	held     int // the sum over meters
	channels int
}

// join adds m to the user's budget, until leave is called.
func (b *Budgets) join(user string, m *Meter) (joined *budget, leave func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.users == nil {
		b.users = map[string]*budget{}
	}
	if joined = b.users[user]; joined == nil {
		joined = &budget{meters: map[*Meter]bool{}}
		b.users[user] = joined
	}
	joined.mu.Lock()
	defer joined.mu.Unlock()
	joined.meters[m] = true
	return joined, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		joined.mu.Lock()
		defer joined.mu.Unlock()
		joined.add(m, -m.held, -m.channels)
		if delete(joined.meters, m); len(joined.meters) == 0 {
			delete(b.users, user)
		}
	}
}

// add is called with mu held.
func (b *budget) add(m *Meter, bytes, channels int) {
	if b.meters[m] {
		bytes = max(bytes, -m.held)
		m.held, m.channels = m.held+bytes, m.channels+channels
		b.held, b.channels = b.held+bytes, b.channels+channels
	}
}

// pauses reports whether m must not read yet, and then sheds what it can.
func (b *budget) pauses(m *Meter) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	over := func() bool { return b.held > limit && m.held > allowance }
	if !over() {
		return false
	}
	// The connection that holds the most pays, so that a pager that waits in another one is spared.
	most := m
	for other := range b.meters {
		if other.correct(); other.held > most.held {
			most = other
		}
	}
	if !over() {
		return false
	}
	if stalled := most.longestUnread(); stalled != nil {
		stalled.cut()
	}
	return true
}
