//go:build linux

package supervisor

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/readahead"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/activity"
	"github.com/postern-ssh/postern/sandbox/supervisor/ownhost"
	"github.com/postern-ssh/postern/sandbox/supervisor/process"
)

const (
	// gatewayWait lets a download wait out a restart of the gateway.
	gatewayWait = 15 * time.Second
	// maxConnections is above the gate's bound, whose refusal says why. Each takes up to two descriptors.
	maxConnections = 1536
	// maxLookups bounds the searches for a caller at one time. Each takes a thread, and memory for all of a process's descriptors.
	maxLookups = 4
)

var proxyAddress = fmt.Sprint("127.0.0.1:", protocol.ProxyPort)

// egress hands the sandbox's outgoing connections to the gate.
type egress struct {
	log        *slog.Logger
	slots      chan struct{}
	lookups    chan struct{}
	traffic    activity.Traffic // to and from the gate
	redirected bool             // plain connections arrive by themselves; it is set before any link is served

	mu        sync.Mutex
	control   ssh.Conn      // nil while the gateway is away
	connected chan struct{} // closed and replaced when control is set
	mapped    map[portMap]net.Listener

	programs process.Finder // has its own lock
}

// portMap makes an address on loopback lead to a destination through the gate.
type portMap struct{ listen, to string }

func listenEgress(log *slog.Logger) (*egress, error) {
	listener, err := net.Listen("tcp", proxyAddress)
	if err != nil {
		return nil, err
	}
	e := &egress{
		log: log, slots: make(chan struct{}, maxConnections), lookups: make(chan struct{}, maxLookups),
		connected: make(chan struct{}), mapped: map[portMap]net.Listener{},
	}
	go e.accept(listener, e.proxy)
	return e, nil
}

// use sends outgoing connections over control until done is called.
func (e *egress) use(control ssh.Conn) (done func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.control != nil {
		_ = e.control.Close() // the gateway has given up on it
	}
	e.control = control
	close(e.connected)
	e.connected = make(chan struct{})
	return func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		if e.control == control {
			e.control = nil
		}
	}
}

// caller names the program at the other end of conn.
func (e *egress) caller(conn net.Conn) protocol.Caller {
	e.lookups <- struct{}{}
	defer func() { <-e.lookups }()
	return protocol.Caller{Binaries: e.programs.Behind(conn)}
}

func (e *egress) open(ctx context.Context, from protocol.Caller) (net.Conn, error) {
	extra, err := json.Marshal(from)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, gatewayWait)
	defer cancel()
	for {
		e.mu.Lock()
		control, connected := e.control, e.connected
		e.mu.Unlock()
		if control != nil {
			channel, requests, err := control.OpenChannel(protocol.EgressChannel, extra)
			if err == nil {
				return e.traffic.Count(link.NewStream(channel, requests)), nil
			}
			if refusal, ok := errors.AsType[*ssh.OpenChannelError](err); ok {
				return nil, errors.New("postern: " + refusal.Message)
			}
		}
		select {
		case <-connected:
		case <-ctx.Done():
			return nil, errors.New("postern: the gateway is not connected, so the sandbox has no network; try again when it is back")
		}
	}
}

// accept serves a listener's connections. Beyond maxConnections they wait, and so leave descriptors for links.
func (e *egress) accept(listener net.Listener, serve func(net.Conn)) {
	acceptEach(listener, e.log, func(conn net.Conn) {
		e.slots <- struct{}{}
		go func() {
			defer func() { <-e.slots }()
			serve(conn)
		}()
	})
}

func (e *egress) proxy(conn net.Conn) {
	gate := func() (net.Conn, error) { return e.open(context.Background(), e.caller(conn)) }
	ownhost.Proxy{Host: ownhost.This(), Gate: gate, LeadsOut: e.listensAt}.Serve(conn)
}

// listensAt keeps the supervisor from connecting to itself, which would hide the caller from the gate.
func (e *egress) listensAt(address netip.AddrPort) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	for m := range e.mapped {
		if m.listen == address.String() {
			return true
		}
	}
	return address.String() == proxyAddress
}

// dial is for a client's forwards, behind which there is no program but the supervisor.
func (e *egress) dial(ctx context.Context, host string, port int) (net.Conn, error) {
	return e.tunnel(ctx, net.JoinHostPort(host, strconv.Itoa(port)), protocol.Caller{Binaries: []string{protocol.SupervisorPath}})
}

func (e *egress) tunnel(ctx context.Context, address string, from protocol.Caller) (net.Conn, error) {
	gate, err := e.open(ctx, from)
	if err != nil {
		return nil, err
	}
	return connect(ctx, gate, address)
}

// configure makes exactly these port maps exist.
func (e *egress) configure(maps map[string]string, binaries []string) {
	e.programs.SetPatterns(binaries)
	e.mu.Lock()
	defer e.mu.Unlock()
	for m, listener := range e.mapped {
		if maps[m.listen] != m.to {
			_ = listener.Close()
			delete(e.mapped, m)
		}
	}
	for listen, to := range maps {
		if e.mapped[portMap{listen, to}] != nil || e.redirected && strings.HasPrefix(listen, protocol.InferenceIP+":") {
			continue
		}
		listener, err := net.Listen("tcp", listen)
		if err != nil {
			e.log.Warn("cannot listen on a mapped port; free the port, and it is tried again at the next settings change or wake", "listen", listen, "to", to, "error", err)
			continue
		}
		e.mapped[portMap{listen, to}] = listener
		go e.accept(listener, func(conn net.Conn) { e.forward(conn, to) })
	}
}

// Connect opens a tunnel to host and port from any process in the sandbox.
func Connect(ctx context.Context, host, port string) (net.Conn, error) {
	proxy, err := new(net.Dialer).DialContext(ctx, "tcp", proxyAddress)
	if err != nil {
		return nil, fmt.Errorf("postern: cannot reach the sandbox's proxy; this command works only inside a workspace: %w", err)
	}
	return connect(ctx, proxy, net.JoinHostPort(host, port))
}

// connect asks for a tunnel on proxy, and closes proxy if there is none.
func connect(ctx context.Context, proxy net.Conn, address string) (_ net.Conn, err error) {
	defer context.AfterFunc(ctx, func() { _ = proxy.Close() })()
	defer func() {
		if err != nil {
			_ = proxy.Close()
		}
	}()
	if strings.ContainsFunc(address, func(r rune) bool { return r <= ' ' }) {
		return nil, fmt.Errorf("postern: %q is not a valid host and port", address)
	}
	if _, err := fmt.Fprintf(proxy, "CONNECT %s HTTP/1.1\r\nHost: %[1]s\r\n\r\n", address); err != nil {
		return nil, err
	}
	ahead := bufio.NewReader(proxy)
	response, err := http.ReadResponse(ahead, nil) //nolint:bodyclose // the body is the tunnel
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		reason, _ := io.ReadAll(io.LimitReader(response.Body, 2048))
		return nil, gateRefusal{response.StatusCode, strings.TrimSpace(string(reason))}
	}
	return readahead.Conn(proxy, ahead), nil
}
