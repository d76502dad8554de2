package gate

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/link"
)

// greetingDelay is how long a client is silent before the gate looks whether the server speaks first.
const greetingDelay = 250 * time.Millisecond

// mustBeHTTP is false where only generic providers make the gate read a connection. Such a host may
// serve any protocol. What is not HTTP gets no credential, and so needs no reading.
func mustBeHTTP(a *access.Access, q policy.Query, v policy.Verdict) bool {
	return v.Inspect || a.HasCredentialFor(q.To) && slices.ContainsFunc(a.Providers, func(p *provider.Provider) bool {
		return len(p.Type.Keys) > 0 && slices.ContainsFunc(p.Endpoints, func(e provider.Endpoint) bool { return e.Address == q.To })
	})
}

// detect serves HTTP on conn, with or without TLS, and makes a tunnel of any other protocol.
func (p *proxy) detect(conn net.Conn, a *access.Access, q policy.Query) {
	defer context.AfterFunc(p.ended, func() { _ = conn.Close() })()
	dial := func() (*tunnel, error) { return p.dialTunnel(a, q, mustBeHTTP) }
	client := p.tunnelUnless(conn, q, dial, func(first []byte) bool { return first[0] == tlsHandshake || startsHTTP(first) })
	if client == nil {
		return
	}
	_ = conn.SetReadDeadline(time.Now().Add(headerTimeout))
	hello, all, err := peekHello(client)
	client = rewound{conn, all}
	switch {
	case err != nil:
	case hello == nil || slices.ContainsFunc(hello.SupportedProtos, func(name string) bool { return name == "h2" || strings.HasPrefix(name, "http/1") }):
		p.inspect(client, q.To)
	case len(hello.SupportedProtos) > 0:
		_ = conn.SetReadDeadline(time.Time{})
		if t, err := dial(); err == nil {
			defer t.close()
			p.splice(client, t, q)
		}
	default:
		p.detectInTLS(tls.Server(client, p.serverTLS(q.To)), q, dial)
	}
}

// detectInTLS is for a client whose handshake names no protocol.
func (p *proxy) detectInTLS(conn *tls.Conn, q policy.Query, dial func() (*tunnel, error)) {
	if conn.HandshakeContext(p.ended) != nil {
		return
	}
	_ = conn.SetReadDeadline(time.Time{})
	dialTLS := func() (*tunnel, error) {
		t, err := dial()
		if err == nil {
			t.server = tls.Client(t.server, &tls.Config{ServerName: q.To.Host, RootCAs: p.gate.Roots})
		}
		return t, err
	}
	if client := p.tunnelUnless(conn, q, dialTLS, startsHTTP); client != nil {
		p.serveOrigin(client, nil, provider.Origin{Scheme: "https", Address: q.To})
	}
}

// tunnelUnless returns conn, as if unread, if the gate is to read a client that starts so. Otherwise it serves conn as a tunnel.
func (p *proxy) tunnelUnless(conn net.Conn, q policy.Query, dial func() (*tunnel, error), read func(first []byte) bool) net.Conn {
	client := watch(conn)
	var t *tunnel
	select {
	case <-client.spoke:
	case <-time.After(greetingDelay):
		if t, _ = dial(); t == nil {
			break // the client's request will get the reason
		}
		defer t.close()
		server := watch(t.server)
		t.server = server
		select {
		case <-client.spoke:
		case <-server.spoke:
			if first := server.first(); len(first) == 0 {
				return nil
			} else if !greetsAsHTTP(first) {
				p.splice(client, t, q)
				return nil
			}
		}
	}
	if first := client.first(); len(first) > 0 && read(first) {
		return client
	}
	if t == nil {
		if t, _ = dial(); t == nil {
			return nil
		}
		defer t.close()
	}
	p.splice(client, t, q)
	return nil
}

var (
	requestLine = regexp.MustCompile(`^\S+ \S+ HTTP/\d\.\d\r?$`)
	// requestStarts are for a first line that has not arrived whole.
	requestStarts = []string{"GET /", "HEAD /", "POST /", "PUT /", "PATCH /", "DELETE /", "OPTIONS /", "PRI * HTTP/"}
)

func startsHTTP(first []byte) bool {
	line, _, whole := bytes.Cut(first, []byte("\n"))
	if whole {
		return requestLine.Match(line)
	}
	return slices.ContainsFunc(requestStarts, func(start string) bool {
		return strings.HasPrefix(start, string(line)) || strings.HasPrefix(string(line), start)
	})
}

// greetsAsHTTP recognises what an HTTP server sends unasked: a timeout, or HTTP/2's SETTINGS frame.
func greetsAsHTTP(first []byte) bool {
	return bytes.HasPrefix(first, []byte("HTTP/")) || len(first) >= 9 && string(first[3:9]) == "\x04\x00\x00\x00\x00\x00"
}

// watched is a connection whose first bytes are awaited in the background.
type watched struct {
	net.Conn
	ahead *bufio.Reader // belongs to the background until spoke is closed
	spoke chan struct{}
}

func watch(conn net.Conn) *watched {
	w := &watched{conn, bufio.NewReader(conn), make(chan struct{})}
	go func() {
		defer close(w.spoke)
		_, _ = w.ahead.Peek(1) // the next read repeats an error
	}()
	return w
}

// first is empty if the connection ended in silence.
func (w *watched) first() []byte {
	<-w.spoke
	first, _ := w.ahead.Peek(w.ahead.Buffered())
	return first
}

func (w *watched) Read(b []byte) (int, error) {
	<-w.spoke
	return w.ahead.Read(b)
}

func (w *watched) CloseWrite() error { return link.CloseWrite(w.Conn) }

// rewound is a connection that is read from its start again.
type rewound struct {
	net.Conn
	all io.Reader
}

func (r rewound) Read(b []byte) (int, error) { return r.all.Read(b) }
func (r rewound) CloseWrite() error          { return link.CloseWrite(r.Conn) }
