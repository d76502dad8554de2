package gate

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/postern-ssh/postern/internal/readahead"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

const (
	testValue = "sk-made-up-4c1d9e7a"
	// hang ends a test that would otherwise wait for ever.
	hang = time.Minute
)

// testGate is a gate on loopback, for a side with one provider. Its endpoints are server, with and without TLS.
type testGate struct {
	t           *testing.T
	server      net.Listener
	placeholder string
	// serverTLS and clientTLS have the gate's own CA, which here signs for the server too.
	serverTLS, clientTLS *tls.Config
	caller               *Caller
	proxy                net.Listener
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newTestGate(t *testing.T, record store.Provider) *testGate {
	ring := must(keys.LoadRing(t.TempDir()))
	ca, roots, records := must(ring.CA()), x509.NewCertPool(), must(store.Open(t.Context(), t.TempDir()+"/db"))
	roots.AppendCertsFromPEM(ca.PEM)
	g := &testGate{
		t: t, server: must(net.Listen("tcp", "127.0.0.1:0")), proxy: must(net.Listen("tcp", "127.0.0.1:0")),
		serverTLS: &tls.Config{Certificates: []tls.Certificate{*must(ca.Leaf("127.0.0.1"))}},
		clientTLS: &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"},
	}
	record.Owner, record.Name, record.Endpoints = "alice", "svc", []string{g.url("http"), g.url("https")}
	p := must(provider.Describe(record))
	p.Values = map[string]string{"KEY": testValue}
	for _, name := range p.Type.Keys {
		p.Values[name] = testValue
	}
	a := &access.Access{
		Owner: "alice", Policy: access.Policy{Policy: policy.Policy{Mode: policy.Enforce}},
		Providers: []*provider.Provider{&p}, Credentials: p.Credentials(ring, store.Scope{}),
		Grants: []policy.Grant{{To: p.Endpoints[0].Address, Private: true}},
	}
	for _, c := range a.Credentials {
		if c.Variable == "KEY" {
			g.placeholder = c.Placeholder
		}
	}
	log := slog.New(slog.DiscardHandler)
	gate := &Gate{Store: records, Journal: journal.New(records, log), CA: ca, Roots: roots, Log: log, Login: func(user string) string { return "ssh " + user + "@gw" }}
	g.caller = gate.Caller(a)
	var serving sync.WaitGroup
	serving.Go(func() {
		for conn, err := g.proxy.Accept(); err == nil; conn, err = g.proxy.Accept() {
			serving.Go(func() { g.caller.Serve(t.Context(), conn, protocol.Caller{}) })
		}
	})
	t.Cleanup(func() {
		_, _ = g.proxy.Close(), g.server.Close()
		serving.Wait()
		gate.Journal.Flush()
		_ = records.Close()
	})
	return g
}

func (g *testGate) url(scheme string) string { return scheme + "://" + g.server.Addr().String() }

// dial opens a tunnel, as a program in the sandbox does.
func (g *testGate) dial(_ context.Context, address string) (net.Conn, error) {
	conn := must(net.Dial("tcp", g.proxy.Addr().String()))
	context.AfterFunc(g.t.Context(), func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(hang))
	_, _ = fmt.Fprintf(conn, "CONNECT %s HTTP/1.1\r\nHost: %[1]s\r\n\r\n", address)
	ahead := bufio.NewReader(conn)
	response, err := http.ReadResponse(ahead, nil) //nolint:bodyclose // the body is the tunnel
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("CONNECT: %s", response.Status)
	}
	return readahead.Conn(conn, ahead), err
}

// version is a way to speak HTTP.
type version struct {
	scheme string
	major  int
}

var versions = []version{{"http", 1}, {"https", 1}, {"http", 2}, {"https", 2}}

// serve starts a server that takes every version, and returns a client that speaks one.
func (g *testGate) serve(v version, handler http.HandlerFunc) *http.Client {
	var all, one http.Protocols
	all.SetHTTP1(true)
	all.SetHTTP2(true)
	all.SetUnencryptedHTTP2(true)
	one.SetHTTP1(v.major == 1)
	one.SetHTTP2(v.major == 2)
	one.SetUnencryptedHTTP2(v.major == 2)
	server := &http.Server{Handler: handler, Protocols: &all, TLSConfig: g.serverTLS}
	g.t.Cleanup(func() { _ = server.Close() })
	go func() {
		if v.scheme == "https" {
			_ = server.ServeTLS(g.server, "", "")
		} else {
			_ = server.Serve(g.server)
		}
	}()
	return &http.Client{Transport: &http.Transport{
		Protocols: &one, TLSClientConfig: g.clientTLS, DisableCompression: true, ExpectContinueTimeout: hang,
		DialContext: func(ctx context.Context, _, address string) (net.Conn, error) { return g.dial(ctx, address) },
	}}
}

func eachVersion(t *testing.T, test func(*testing.T, *testGate, version)) {
	for _, v := range versions {
		t.Run(fmt.Sprint(v.scheme, v.major), func(t *testing.T) { test(t, newTestGate(t, store.Provider{Type: "generic"}), v) })
	}
}

// fetch returns a response, and all of its body.
func fetch(t *testing.T, client *http.Client, r *http.Request) (http.Response, string) {
	t.Helper()
	response, err := client.Do(r)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	var text strings.Builder
	if _, err := io.Copy(&text, response.Body); err != nil {
		t.Fatal(err)
	}
	return *response, text.String()
}

func expectBytes(t *testing.T, r io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(r, got); err != nil || string(got) != want {
		t.Fatalf("got %q, %v; want %q", got[:n], err, want)
	}
}
