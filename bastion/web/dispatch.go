package web

import (
	"bufio"
	"context"
	"crypto/tls"
	"net"
	"time"

	"github.com/postern-ssh/postern/bastion/accept"
	"github.com/postern-ssh/postern/internal/readahead"
)

// dispatch gives HTTP/2 to gRPC and HTTP/1 to net/http. gRPC's adapter for net/http would share
// connections, but it reads a stream without flow control, so an Exec's input could fill memory.
func (s *Server) dispatch(ctx context.Context, listener net.Listener, http1, http2 *queue) {
	accept.Each(ctx, listener, s.Log, func(conn net.Conn) {
		go func() {
			switch detected, isHTTP2, err := s.detectProtocol(conn); {
			case err != nil:
				s.Log.Debug("connection dropped", "client", conn.RemoteAddr().String(), "error", err)
				_ = conn.Close()
			case isHTTP2:
				http2.put(detected)
			default:
				http1.put(detected)
			}
		}()
	})
}

// detectProtocol accepts plaintext beside TLS, so that probes need no certificate.
func (s *Server) detectProtocol(conn net.Conn) (_ net.Conn, isHTTP2 bool, err error) {
	const tlsHandshake = 0x16
	_ = conn.SetDeadline(time.Now().Add(handshakeTimeout))
	defer func() { _ = conn.SetDeadline(time.Time{}) }()
	ahead := bufio.NewReaderSize(conn, 16)
	start, err := ahead.Peek(len("PRI "))
	if err != nil {
		return nil, false, err
	}
	whole := readahead.Conn(conn, ahead)
	if start[0] != tlsHandshake {
		return whole, string(start) == "PRI ", nil
	}
	config, err := s.Security.config()
	if err != nil {
		return nil, false, err
	}
	secure := tls.Server(whole, config)
	err = secure.Handshake()
	return secure, secure.ConnectionState().NegotiatedProtocol == "h2", err
}

// A queue is a listener for connections that have been accepted elsewhere. It closes when life ends.
type queue struct {
	life  context.Context
	end   context.CancelFunc
	addr  net.Addr
	conns chan net.Conn
}

func newQueue(ctx context.Context, addr net.Addr) *queue {
	life, end := context.WithCancel(ctx)
	return &queue{life, end, addr, make(chan net.Conn)}
}

func (q *queue) put(conn net.Conn) {
	select {
	case q.conns <- conn:
	case <-q.life.Done():
		_ = conn.Close()
	}
}

func (q *queue) Accept() (net.Conn, error) {
	select {
	case conn := <-q.conns:
		return conn, nil
	case <-q.life.Done():
		return nil, net.ErrClosed
	}
}

func (q *queue) Close() error   { q.end(); return nil }
func (q *queue) Addr() net.Addr { return q.addr }
