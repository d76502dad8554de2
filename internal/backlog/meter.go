package backlog

import (
	"net"
	"sync/atomic"
	"time"
)

const (
	// These are x/crypto's.
	window, maxPacket = 2 << 20, 32 << 10
	// framing is the least that a data packet takes on the wire besides its data.
	framing = 4 + 1 + 9 + 4 + 16
	// maxUnread is the most that one reader can leave: a window in packets of one byte, each of which takes
	// about as much memory as it took on the wire.
	maxUnread = window * (1 + framing)
	// correctEvery is how much a meter's count may grow between two looks at its readers.
	correctEvery = 1 << 20
	// recheck is how often a paused connection looks at its budget, and so the fastest that channels are closed.
	recheck = 10 * time.Millisecond
)

// Meter is the connection under x/crypto. It counts nothing until Charge.
type Meter struct {
	net.Conn
	budget  atomic.Pointer[budget]
	writing atomic.Bool

	// The budget's lock guards these.
	held        int // never less than the channels hold; it drifts up by what is not data, until correct takes that off
	correctedAt int
	channels    int
	readers     map[*reader]bool
}

// NewMeter wraps conn.
func NewMeter(conn net.Conn) *Meter { return &Meter{Conn: conn, readers: map[*reader]bool{}} }

// Read waits while the connection is paused.
func (m *Meter) Read(p []byte) (int, error) {
	for b := m.budget.Load(); b != nil && b.pauses(m); b = m.budget.Load() {
		time.Sleep(recheck)
	}
	n, err := m.Conn.Read(p)
	if b := m.budget.Load(); b != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		if m.correctedAt = min(m.correctedAt, m.held); m.held > m.correctedAt+correctEvery {
			m.correct()
		}
		b.add(m, n, 0)
	}
	return n, err
}

func (m *Meter) Write(p []byte) (int, error) {
	m.writing.Store(true)
	defer m.writing.Store(false)
	return m.Conn.Write(p)
}

// Close also ends a pause.
func (m *Meter) Close() error {
	m.budget.Store(nil)
	return m.Conn.Close()
}

// correct lowers held to what the readers can have left unread. It is called with the budget's lock held.
func (m *Meter) correct() {
	b := m.budget.Load()
	// A read ends by sending a window adjustment. So behind a write that blocks, a reader that seems to wait for data may have some.
	if b == nil || m.writing.Load() {
		return
	}
	most := 0
	for r := range m.readers {
		if most < m.held && (r.reading == 0 || len(r.channel.requests) > 0) {
			most += maxUnread
		}
	}
	b.add(m, min(0, most-m.held), 0)
	m.correctedAt = m.held
}

// longestUnread returns nil unless a channel has gone unread for stallTimeout. It is called with the budget's lock held.
func (m *Meter) longestUnread() (stalled *Channel) {
	since := time.Now().Add(-stallTimeout)
	for r := range m.readers {
		if r.reading == 0 && r.readAt.Before(since) && !r.channel.Stalled() {
			stalled, since = r.channel, r.readAt
		}
	}
	return stalled
}
