package link

import (
	"net"
	"sync"
)

const (
	// sshBuffer is the size of the buffers that x/crypto puts around a connection.
	sshBuffer = 4 << 10
	batchSize = 256 << 10
)

var batches = sync.Pool{New: func() any { return new([batchSize]byte) }}

// Batched returns conn for use under x/crypto, which by itself spends two system
// calls on each large packet, and wakes the peer for both. Here a stream of them
// shares a call, a keystroke goes straight through, and an idle connection holds no buffer.
//
// A small write returns only when it and all before it have been written. Every EOF,
// exit status and close is one, so Close drops nothing but a stream that was cut anyway.
// As under x/crypto, there may be one reader and one writer at a time.
func Batched(conn net.Conn) net.Conn {
	b := &batched{Conn: conn}
	b.progress.L = &b.mu
	return b
}

type batched struct {
	net.Conn

	// The reader's.
	in      *[batchSize]byte // borrowed while unread is not empty
	unread  []byte
	readErr error
	more    bool // the last read from Conn seems to have left something

	mu       sync.Mutex
	progress sync.Cond        // flush has taken the queue, or ended
	queue    *[batchSize]byte // nil, or flushing is set
	queued   int
	flushing bool
	writeErr error
}

func (b *batched) Read(p []byte) (int, error) {
	if b.in == nil && !b.more {
		n, err := b.Conn.Read(p)
		b.more = n == len(p) && n <= sshBuffer // a larger p is for exactly the rest of a packet
		return n, err
	}
	if b.in == nil {
		b.in = batches.Get().(*[batchSize]byte)
		var n int
		n, b.readErr = b.Conn.Read(b.in[:])
		b.unread, b.more = b.in[:n], n == batchSize
		traffic.record(n)
	}
	n := copy(p, b.unread)
	if b.unread = b.unread[n:]; len(b.unread) > 0 {
		return n, nil
	}
	batches.Put(b.in)
	b.in, b.unread = nil, nil
	return n, b.readErr
}

func (b *batched) Write(p []byte) (int, error) {
	direct := len(p) < sshBuffer || len(p) > batchSize
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.flushing && (direct || b.queued+len(p) > batchSize) {
		b.progress.Wait()
	}
	switch {
	case b.writeErr != nil:
		return 0, b.writeErr
	case direct:
		return b.Conn.Write(p)
	case b.queue == nil:
		b.queue = batches.Get().(*[batchSize]byte)
	}
	b.queued += copy(b.queue[b.queued:], p)
	if !b.flushing {
		b.flushing = true
		go b.flush()
	}
	return len(p), nil
}

// flush runs until nothing is queued. What is queued during one write goes out in the next.
func (b *batched) flush() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.queue != nil {
		batch, size, err := b.queue, b.queued, b.writeErr
		b.queue, b.queued = nil, 0
		b.progress.Signal()
		b.mu.Unlock()
		if err == nil {
			_, err = b.Conn.Write(batch[:size])
		}
		batches.Put(batch)
		traffic.record(size)
		b.mu.Lock()
		b.writeErr = err
	}
	b.flushing = false
	b.progress.Signal()
}
