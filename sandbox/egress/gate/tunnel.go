package gate

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// tlsHandshake and tlsMajor are the first two bytes that a TLS client sends.
const tlsHandshake, tlsMajor = 0x16, 0x03

// tunnel is a connection to a server whose bytes the gate does not read.
type tunnel struct {
	server net.Conn
	ended  context.Context // when the tunnel is closed, or no longer allowed
	close  context.CancelFunc
}

// dialTunnel connects for as long as the policy allows q, and mustRead is false.
func (p *proxy) dialTunnel(a *access.Access, q policy.Query, mustRead func(*access.Access, policy.Query, policy.Verdict) bool) (*tunnel, error) {
	r, err := p.authorize(p.ended, a, q, a.Decide(q))
	if err != nil {
		return nil, err
	}
	ctx, done := p.whileAllowed(p.ended, a, func(a *access.Access) bool {
		v := a.Decide(q)
		return v.Outcome != policy.Denied && !mustRead(a, q, v) && r.admit(v.Reach) == nil
	})
	server, err := p.gate.dial(ctx, r)
	if err != nil {
		done()
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	return &tunnel{server, ctx, done}, nil
}

func (p *proxy) splice(client net.Conn, t *tunnel, q policy.Query) {
	defer context.AfterFunc(t.ended, func() { _ = client.Close() })()
	link.Splice(&helloGuard{Conn: client, check: func(name string) error { return p.checkServerName(q, name) }}, t.server)
}

// checkServerName keeps a tunnel to one name from reaching another that shares its address.
func (p *proxy) checkServerName(q policy.Query, name string) error {
	// A client of a mapped port believes that it is connected to its own machine.
	if name = policy.CanonicalHost(name); name == "" || name == q.To.Host || protocol.IsLoopback(name) {
		return nil
	}
	a, target := p.access.Load(), q.To.String()
	q.To.Host = name
	if v := a.Decide(q); v.Outcome != policy.Denied && !v.Inspect {
		return nil
	}
	p.audit(a, policy.Denied, target, fmt.Sprintf("the TLS handshake in the tunnel names another server, %.100q", name))
	return errors.New("the server name differs")
}

// helloGuard holds back a TLS ClientHello until its server name has been
// checked. It waits for nothing else, so protocols in which the server speaks first work.
type helloGuard struct {
	net.Conn
	check func(serverName string) error
	rest  io.Reader // nil until the first Read
}

func (g *helloGuard) CloseWrite() error { return link.CloseWrite(g.Conn) }

func (g *helloGuard) Read(b []byte) (int, error) {
	if g.rest == nil {
		hello, all, err := peekHello(g.Conn)
		if hello != nil {
			err = g.check(hello.ServerName)
		}
		if err != nil {
			return 0, err
		}
		g.rest = all
	}
	return g.rest.Read(b)
}

// peekHello returns conn's ClientHello, or nil if it does not start with TLS. all reads conn from its start.
func peekHello(conn net.Conn) (hello *tls.ClientHelloInfo, all io.Reader, err error) {
	ahead := bufio.NewReader(conn)
	if !startsTLS(ahead) {
		return nil, ahead, nil
	}
	// crypto/tls parses the hello, and is stopped before it answers.
	var taken bytes.Buffer
	_ = tls.Server(readOnlyConn{conn, io.TeeReader(ahead, &taken)}, &tls.Config{GetConfigForClient: func(h *tls.ClientHelloInfo) (*tls.Config, error) {
		hello = h
		return nil, io.EOF
	}}).Handshake()
	if hello == nil {
		return nil, nil, errors.New("the TLS hello is malformed")
	}
	return hello, io.MultiReader(&taken, ahead), nil
}

func startsTLS(ahead *bufio.Reader) bool {
	if first, err := ahead.Peek(1); err != nil || first[0] != tlsHandshake {
		return false
	}
	both, err := ahead.Peek(2)
	return err == nil && both[1] == tlsMajor
}

// readOnlyConn reads from r and swallows writes.
type readOnlyConn struct {
	net.Conn
	r io.Reader
}

func (m readOnlyConn) Read(b []byte) (int, error)  { return m.r.Read(b) }
func (m readOnlyConn) Write(b []byte) (int, error) { return len(b), nil }
