package link

import (
	"io"
	"net"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"
)

// Stream presents an SSH channel as a net.Conn. Read deadlines work, which
// net/http depends on; write deadlines are ignored.
type Stream struct {
	net.Conn // the reading end of a pipe that the channel feeds
	channel  ssh.Channel
}

// NewStream takes over channel and its requests.
func NewStream(channel ssh.Channel, requests <-chan *ssh.Request) *Stream {
	reader, writer := net.Pipe()
	go ssh.DiscardRequests(requests)
	go func() {
		_ = Pump(writer, channel)
		_ = writer.Close()
	}()
	return &Stream{reader, channel}
}

func (s *Stream) Write(p []byte) (int, error) { return s.channel.Write(p) }

// CloseWrite sends EOF and leaves the reading half open.
func (s *Stream) CloseWrite() error { return s.channel.CloseWrite() }

// SetWriteDeadline does nothing: only Close ends a blocked write.
func (s *Stream) SetWriteDeadline(time.Time) error { return nil }

// Close ends both halves.
func (s *Stream) Close() error {
	_ = s.Conn.Close()
	return s.channel.Close()
}

// Splice copies both ways until both have ended, passing each EOF on as a
// half-close, and then closes a and b. An error in either direction ends both.
func Splice(a, b io.ReadWriteCloser) {
	copyHalf := func(to, from io.ReadWriteCloser) {
		if err := Pump(to, from); err != nil {
			_ = to.Close()
		} else {
			_ = CloseWrite(to)
		}
	}
	var back sync.WaitGroup
	back.Go(func() { copyHalf(a, b) })
	copyHalf(b, a)
	back.Wait()
	_, _ = a.Close(), b.Close()
}

// CloseWrite ends the writing half of c, or all of it if it has no halves.
func CloseWrite(c io.Closer) error {
	if half, ok := c.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return c.Close()
}
