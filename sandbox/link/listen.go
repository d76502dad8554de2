package link

import (
	"context"
	"net"
	"sync"
)

// Listen returns a listener with one connection. Its second Accept waits until
// that connection is closed, which makes a server's Serve last exactly as long.
// The end of ctx closes the connection.
func Listen(ctx context.Context, conn net.Conn) net.Listener {
	t := &tracked{Conn: conn, closed: make(chan struct{})}
	t.release = context.AfterFunc(ctx, func() { _ = t.Close() })
	return &single{conn: t}
}

type single struct {
	conn     *tracked
	accepted bool
}

func (s *single) Accept() (net.Conn, error) {
	if !s.accepted {
		s.accepted = true
		return s.conn, nil
	}
	<-s.conn.closed
	s.conn.release()
	return nil, net.ErrClosed
}

func (s *single) Close() error   { return nil }
func (s *single) Addr() net.Addr { return s.conn.LocalAddr() }

type tracked struct {
	net.Conn
	once    sync.Once
	closed  chan struct{}
	release func() bool
}

func (t *tracked) Close() error {
	defer t.once.Do(func() { close(t.closed) })
	return t.Conn.Close()
}

func (t *tracked) CloseWrite() error { return CloseWrite(t.Conn) }
