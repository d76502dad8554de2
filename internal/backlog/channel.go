package backlog

import (
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
)

// farewellTimeout bounds the function that OnStall was given.
const farewellTimeout = time.Second

// Channel reports what is read from it to its connection's meter. Unlike x/crypto's, it cannot be read after Close.
type Channel struct {
	ssh.Channel
	conn           *Conn
	requests       <-chan *ssh.Request // only counted
	stdout, stderr *reader             // stderr is nil where the protocol gives it no meaning

	farewell        atomic.Pointer[func()]
	stalled, closed atomic.Bool
	discard         sync.Once
}

// newChannel drops extended data unless hasStderr, since nobody would ever read it.
func (c *Conn) newChannel(channel ssh.Channel, requests <-chan *ssh.Request, hasStderr bool) *Channel {
	metered := &Channel{Channel: channel, conn: c, requests: requests}
	metered.stdout = metered.newReader(channel)
	if stderr := metered.newReader(channel.Stderr()); hasStderr {
		metered.stderr = stderr
	} else {
		go stderr.discard()
	}
	return metered
}

func (c *Channel) Read(p []byte) (int, error) { return c.stdout.Read(p) }

// Stderr reads nothing, except on a session that this end opened.
func (c *Channel) Stderr() io.ReadWriter {
	stream := struct {
		io.Reader
		io.Writer
	}{io.MultiReader(), c.Channel.Stderr()}
	if c.stderr != nil {
		stream.Reader = c.stderr
	}
	return stream
}

// Close drops what is unread.
func (c *Channel) Close() error {
	c.dropInput()
	return c.Channel.Close()
}

// Stalled reports whether the channel was closed to free its backlog. Reads then fail with ErrStalled.
func (c *Channel) Stalled() bool { return c.stalled.Load() }

// OnStall has farewell called before a stalled channel is closed, to tell the peer why.
func (c *Channel) OnStall(farewell func()) { c.farewell.Store(&farewell) }

func (c *Channel) cut() {
	c.stalled.Store(true)
	go func() {
		c.dropInput()
		c.conn.report()
		if farewell := c.farewell.Load(); farewell != nil {
			defer time.AfterFunc(farewellTimeout, func() { _ = c.Close() }).Stop()
			(*farewell)()
		}
		_ = c.Close()
	}()
}

func (c *Channel) dropInput() {
	c.discard.Do(func() {
		c.closed.Store(true)
		c.conn.release()
		for _, r := range []*reader{c.stdout, c.stderr} {
			if r != nil {
				go r.discard()
			}
		}
	})
}

// reader is one of the two buffers that x/crypto keeps for a channel. The meter knows it until its EOF.
type reader struct {
	channel *Channel
	from    io.Reader
	inRead  chan struct{} // holds a token during a read, since an EOF wakes only one of x/crypto's readers
	// The budget's lock guards these.
	reading int // calls under way; x/crypto's buffer is empty while one waits
	readAt  time.Time
}

func (c *Channel) newReader(from io.Reader) *reader {
	r := &reader{channel: c, from: from, inRead: make(chan struct{}, 1), readAt: time.Now()}
	c.conn.budget.mu.Lock()
	defer c.conn.budget.mu.Unlock()
	c.conn.meter.readers[r] = true
	return r
}

func (r *reader) Read(p []byte) (int, error) {
	n, err := r.read(p)
	switch { // asked after the read, since discard may have taken earlier bytes
	case r.channel.Stalled():
		return 0, ErrStalled
	case r.channel.closed.Load():
		return 0, io.EOF
	}
	return n, err
}

func (r *reader) read(p []byte) (int, error) {
	budget, meter := r.channel.conn.budget, r.channel.conn.meter
	budget.mu.Lock()
	r.reading++
	budget.mu.Unlock()

	r.inRead <- struct{}{}
	n, err := r.from.Read(p)
	<-r.inRead
	packets := n / maxPacket
	if n > 0 && n < len(p) { // the buffer ran out, at a packet's end
		packets = max(packets, 1)
	}

	budget.mu.Lock()
	defer budget.mu.Unlock()
	r.reading, r.readAt = r.reading-1, time.Now()
	budget.add(meter, -n-packets*framing, 0)
	if n == 0 && err != nil {
		delete(meter.readers, r)
	}
	return n, err
}

// discard reads until EOF. Most channels have nothing left, so it starts with a small buffer.
func (r *reader) discard() {
	for buffer := make([]byte, 16); ; {
		if n, err := r.read(buffer); n == 0 && err != nil {
			return
		} else if n == len(buffer) && n < maxPacket {
			buffer = make([]byte, maxPacket)
		}
	}
}
