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
	"net/http"
	"net/url"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/readahead"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	established = "HTTP/1.1 200 Connection established\r\n\r\n"
	// tlsHandshake and tlsMajor are the first two bytes that a TLS client sends.
	tlsHandshake, tlsMajor = 0x16, 0x03
)

func (p *proxy) connect(w http.ResponseWriter, r *http.Request) {
	conn, ahead, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer conn.Close()
	if err := p.open(readahead.Conn(conn, ahead.Reader), r.URL.Host); err != nil {
		// Clients drop the body of a refused CONNECT, but many show its status line.
		status, message := p.explain(err)
		_, _ = fmt.Fprintf(conn, "HTTP/1.1 %d %s (%s)\r\nContent-Type: text/plain; charset=utf-8\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%[3]s\n",
			status, http.StatusText(status), message, len(message)+1)
	}
}

// open returns an error only if it has not answered yet.
func (p *proxy) open(conn net.Conn, address string) error {
	to, err := ParseAddress(address)
	if err != nil {
		return err
	}
	if to.Host == protocol.AgentHost {
		return p.connectAgent(conn)
	}
	a, q := p.access.Load(), policy.Query{To: to, Binaries: p.binaries}
	v := a.Decide(q)
	if isOwn(to.Host) || v.Outcome != policy.Denied && mustRead(a, q, v) {
		p.inspect(conn, to)
		return nil
	}
	r, err := p.authorize(p.ended, a, q, v)
	if err != nil {
		return err
	}
	ctx, done := p.whileAllowed(p.ended, a, func(a *access.Access) bool {
		v := a.Decide(q)
		return v.Outcome != policy.Denied && !mustRead(a, q, v) && r.admit(v.Reach) == nil
	})
	defer done()
	upstream, err := p.gate.dial(ctx, r)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _, _ = upstream.Close(), conn.Close() })()
	_, _ = io.WriteString(conn, established) // if this fails, so does the splice
	link.Splice(&helloGuard{Conn: conn, check: func(name string) error { return p.checkServerName(q, name) }}, upstream)
	return nil
}

// connectAgent is not egress: it connects the person side to the same workspace's agent side.
func (p *proxy) connectAgent(conn net.Conn) error {
	if p.Agent == nil {
		return fault.New(fault.Denied, "only the person side can connect to %s", protocol.AgentHost)
	}
	server, err := p.Agent(p.ended)
	if err == nil {
		_, _ = io.WriteString(conn, established)
		link.Splice(conn, server)
	}
	return err
}

func mustRead(a *access.Access, q policy.Query, v policy.Verdict) bool {
	return v.Inspect || a.HasCredentialFor(q.To)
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
		ahead := bufio.NewReader(g.Conn)
		var hello bytes.Buffer
		if startsTLS(ahead) {
			// crypto/tls parses the hello, and is stopped before it answers.
			verdict := errors.New("the TLS hello is malformed")
			_ = tls.Server(readOnlyConn{g.Conn, io.TeeReader(ahead, &hello)}, &tls.Config{GetConfigForClient: func(h *tls.ClientHelloInfo) (*tls.Config, error) {
				verdict = g.check(h.ServerName)
				return nil, io.EOF
			}}).Handshake()
			if verdict != nil {
				return 0, verdict
			}
		}
		g.rest = io.MultiReader(&hello, ahead)
	}
	return g.rest.Read(b)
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

// inspect acts as the server, and checks each request separately. What is neither
// TLS nor HTTP gets an error: nothing here leads to a tunnel.
func (p *proxy) inspect(conn net.Conn, to policy.Address) {
	_, _ = io.WriteString(conn, established)
	_ = conn.SetReadDeadline(time.Now().Add(headerTimeout))
	origin, ahead := provider.Origin{Scheme: "http", Address: to}, bufio.NewReader(conn)
	var config *tls.Config
	if startsTLS(ahead) {
		origin.Scheme = "https"
		config = &tls.Config{NextProtos: []string{"h2", "http/1.1"}, GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			if hello.ServerName != "" && policy.CanonicalHost(hello.ServerName) != to.Host {
				return nil, p.misdirected(to, hello.ServerName)
			}
			return p.gate.CA.Leaf(to.Host)
		}}
	}
	p.serveOne(readahead.Conn(conn, ahead), config, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Upstream always gets the destination's own name, so a port that a mapping changed does no harm.
		named := &url.URL{Host: r.Host}
		if host := policy.CanonicalHost(named.Hostname()); r.Method == http.MethodConnect ||
			host != to.Host && host != "" && (!protocol.IsLoopback(host) || !p.isMapped(named.Port(), to)) {
			p.refuse(w, p.misdirected(to, r.Host))
			return
		}
		p.serveRequest(w, r, origin)
	}))
}

// isMapped reports whether the policy makes port on the sandbox's loopback lead to to.
func (p *proxy) isMapped(port string, to policy.Address) bool {
	return p.access.Load().PortMaps()["127.0.0.1:"+port] == to.String()
}

func (p *proxy) misdirected(to policy.Address, named string) error {
	err := fault.New(fault.Denied, "this connection is to %s, but the request names %.100q; open a separate connection for each host", to, named)
	p.audit(p.access.Load(), policy.Denied, to.String(), fault.Message(err))
	return err
}
