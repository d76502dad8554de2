package accept

import (
	"bufio"
	"bytes"
	"container/list"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pires/go-proxyproto"
	"golang.org/x/time/rate"
)

const (
	headerTimeout = 10 * time.Second
	// maxPending bounds the connections whose header has not come. The oldest makes room.
	maxPending = 1024
)

// Balancers are the peers that start each connection with a PROXY header. That is
// required of them: one that sent none would pass on a header that its client made up.
type Balancers struct {
	From []netip.Prefix
	// Probes are how a health check starts, which needs no header.
	Probes []string
	Log    *slog.Logger
}

// Before returns a listener whose connections have the addresses that their header names.
// Anyone else's are passed on unread. Unlike with the library's own listener, no call on a connection waits for its header.
func (b Balancers) Before(inner net.Listener) net.Listener {
	if len(b.From) == 0 {
		return inner
	}
	l := &proxyListener{Listener: inner, Balancers: b, ready: make(chan net.Conn), warn: rate.Sometimes{Interval: time.Minute}}
	l.life, l.end = context.WithCancel(context.Background())
	go Each(l.life, inner, b.Log, l.handle)
	return l
}

type proxyListener struct {
	net.Listener
	Balancers
	life  context.Context
	end   context.CancelFunc
	ready chan net.Conn
	warn  rate.Sometimes

	mu      sync.Mutex
	pending list.List // of context.CancelFunc, the oldest first
}

func (l *proxyListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.ready:
		return conn, nil
	case <-l.life.Done():
		return nil, net.ErrClosed
	}
}

func (l *proxyListener) Close() error {
	l.end()
	return l.Listener.Close()
}

func (l *proxyListener) handle(conn net.Conn) {
	peer := conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")
	if !slices.ContainsFunc(l.From, func(p netip.Prefix) bool { return p.Contains(peer) }) {
		l.deliver(l.life, conn)
		return
	}
	ctx, done := l.addPending()
	go func() {
		defer done()
		stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
		proxied, err := l.readHeader(conn.(*net.TCPConn))
		if stop() && err == nil {
			l.deliver(ctx, proxied)
			return
		}
		_ = conn.Close()
		if !errors.Is(err, errNoData) && ctx.Err() == nil {
			l.warn.Do(func() {
				l.Log.Warn("a connection from a load balancer was dropped; turn on its PROXY protocol, or narrow --proxy-protocol-from or --proxy-protocol-on",
					"from", peer.String(), "to", conn.LocalAddr().String(), "error", err)
			})
		}
	}()
}

func (l *proxyListener) deliver(ctx context.Context, conn net.Conn) {
	select {
	case l.ready <- conn:
	case <-ctx.Done():
		_ = conn.Close()
	}
}

// addPending counts a connection as waiting for its header, until done is called or ctx ends.
func (l *proxyListener) addPending() (ctx context.Context, done func()) {
	ctx, cancel := context.WithTimeout(l.life, headerTimeout)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.pending.Len() >= maxPending {
		l.pending.Remove(l.pending.Front()).(context.CancelFunc)()
	}
	entry := l.pending.PushBack(cancel)
	return ctx, func() {
		cancel()
		l.mu.Lock()
		defer l.mu.Unlock()
		l.pending.Remove(entry)
	}
}

var errNoData = errors.New("the connection closed without sending anything, as a TCP health check does")

func (l *proxyListener) readHeader(conn *net.TCPConn) (*proxiedConn, error) {
	ahead := bufio.NewReaderSize(conn, 256)
	if _, err := ahead.Peek(1); err != nil {
		return nil, errNoData
	}
	p := &proxiedConn{TCPConn: conn, remote: conn.RemoteAddr(), local: conn.LocalAddr()}
	header, err := proxyproto.Read(ahead)
	p.rest, _ = ahead.Peek(ahead.Buffered())
	isProbe := slices.ContainsFunc(l.Probes, func(probe string) bool { return bytes.HasPrefix(p.rest, []byte(probe)) })
	if errors.Is(err, proxyproto.ErrNoProxyProtocol) && isProbe {
		return p, nil
	} else if err != nil {
		return nil, err
	}
	// The balancer's own connections carry no client address.
	if source, destination, ok := header.TCPAddrs(); ok && header.Command.IsProxy() {
		p.remote, p.local = source, destination
	}
	return p, nil
}

// proxiedConn keeps the methods of its socket, so that socket options can still be set.
type proxiedConn struct {
	*net.TCPConn
	remote, local net.Addr
	rest          []byte // what came with the header
}

func (p *proxiedConn) RemoteAddr() net.Addr { return p.remote }
func (p *proxiedConn) LocalAddr() net.Addr  { return p.local }

func (p *proxiedConn) Read(b []byte) (int, error) {
	if len(p.rest) == 0 {
		return p.TCPConn.Read(b)
	}
	n := copy(b, p.rest)
	p.rest = p.rest[n:]
	return n, nil
}

// WriteTo hides the socket's own, which would skip rest.
func (p *proxiedConn) WriteTo(w io.Writer) (int64, error) { return io.Copy(w, struct{ io.Reader }{p}) }
