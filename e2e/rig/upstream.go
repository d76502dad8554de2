//go:build linux

package rig

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/keys"
)

// Upstream is a server on the tests' internet that records every request.
type Upstream struct {
	// Port serves HTTP, and TLSPort HTTPS with HTTP/2, under any name of example.test.
	Port, TLSPort string
	// CAFile is for --upstream-ca.
	CAFile string
	// Requests has a line for each: method, target, protocol and headers.
	Requests Output
}

// NewUpstream listens on host. Without a handler, it answers "ok" and the path.
func NewUpstream(t testing.TB, host string, handler http.Handler) *Upstream {
	t.Helper()
	dir := TempDir(t)
	ring, err := keys.LoadRing(dir)
	Check(t, err)
	ca, err := ring.CA()
	Check(t, err)
	u := &Upstream{CAFile: dir + "/ca.pem"}
	Write(t, u.CAFile, string(ca.PEM))
	newServer := func() *http.Server {
		server := &http.Server{
			ErrorLog: log.New(io.Discard, "", 0),
			TLSConfig: &tls.Config{GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
				return ca.Leaf(cmp.Or(hello.ServerName, host))
			}},
			Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				_, _ = fmt.Fprintln(&u.Requests, r.Method, r.Host+r.RequestURI, r.Proto, r.Header)
				if handler == nil {
					_, _ = fmt.Fprintln(w, "ok", r.URL.EscapedPath())
				} else {
					handler.ServeHTTP(w, r)
				}
			}),
		}
		t.Cleanup(func() { _ = server.Close() })
		return server
	}
	plain, secure, plainServer, secureServer := Listen(t, host), Listen(t, host), newServer(), newServer()
	go func() { _ = plainServer.Serve(plain) }()
	go func() { _ = secureServer.ServeTLS(secure, "", "") }()
	u.Port, u.TLSPort = Port(plain), Port(secure)
	return u
}

// Port returns a listener's port.
func Port(listener net.Listener) string {
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	return port
}

// Saw reports whether any request so far has text in its line.
func (u *Upstream) Saw(text string) bool { return strings.Contains(u.Requests.String(), text) }
