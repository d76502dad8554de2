package gate

import (
	"bufio"
	"crypto/tls"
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

const established = "HTTP/1.1 200 Connection established\r\n\r\n"

func (p *proxy) connect(w http.ResponseWriter, r *http.Request) {
	conn, ahead, err := http.NewResponseController(w).Hijack()
	if err != nil {
		p.refuse(w, fault.New(fault.Invalid, "the gate takes CONNECT only in HTTP/1.1"))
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
	if v := a.Decide(q); isOwn(to.Host) || v.Outcome != policy.Denied && mustRead(a, q, v) {
		_, _ = io.WriteString(conn, established)
		if isOwn(to.Host) || mustBeHTTP(a, q, v) {
			p.inspect(conn, to)
		} else {
			p.detect(conn, a, q)
		}
		return nil
	}
	t, err := p.dialTunnel(a, q, mustRead)
	if err != nil {
		return err
	}
	defer t.close()
	_, _ = io.WriteString(conn, established) // if this fails, so does the splice
	p.splice(conn, t, q)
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

// inspect acts as the server, and checks each request separately. What is neither
// TLS nor HTTP gets an error: nothing here leads to a tunnel.
func (p *proxy) inspect(conn net.Conn, to policy.Address) {
	_ = conn.SetReadDeadline(time.Now().Add(headerTimeout))
	origin, ahead := provider.Origin{Scheme: "http", Address: to}, bufio.NewReader(conn)
	var config *tls.Config
	if startsTLS(ahead) {
		origin.Scheme, config = "https", p.serverTLS(to)
	}
	p.serveOrigin(readahead.Conn(conn, ahead), config, origin)
}

func (p *proxy) serverTLS(to policy.Address) *tls.Config {
	return &tls.Config{NextProtos: []string{"h2", "http/1.1"}, GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		if hello.ServerName != "" && policy.CanonicalHost(hello.ServerName) != to.Host {
			return nil, p.misdirected(to, hello.ServerName)
		}
		return p.gate.CA.Leaf(to.Host)
	}}
}

// serveOrigin serves the requests of a connection to origin.
func (p *proxy) serveOrigin(conn net.Conn, config *tls.Config, origin provider.Origin) {
	to := origin.Address
	p.serveOne(conn, config, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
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
