package gate

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"
)

// continueTimeout is how long a body with "Expect: 100-continue" waits for the server's answer.
const continueTimeout = time.Second

// transports speak to a server in the version of HTTP that the sandbox's client chose. A server behaves
// as it would without the gate then: HTTP/2 has no upgrades, and gRPC has no HTTP/1.
type transports struct {
	http1 *http.Transport
	http2 *http.Transport // over TLS, or HTTP/1 if the server has nothing else
	h2c   *http.Transport // HTTP/2 without TLS
}

func (p *proxy) newTransports() *transports {
	var http1, http2, h2c http.Protocols
	http1.SetHTTP1(true)
	http2.SetHTTP1(true)
	http2.SetHTTP2(true)
	h2c.SetUnencryptedHTTP2(true)
	with := func(protocols *http.Protocols, proxy func(*http.Request) (*url.URL, error)) *http.Transport {
		return &http.Transport{
			Protocols: protocols, HTTP2: http2Limits(), DialContext: p.dialChecked, Proxy: proxy,
			TLSClientConfig: &tls.Config{RootCAs: p.gate.Roots}, TLSHandshakeTimeout: dialTimeout, ExpectContinueTimeout: continueTimeout,
			DisableCompression: true, MaxIdleConns: 4, IdleConnTimeout: idleTimeout, MaxResponseHeaderBytes: maxHeader,
		}
	}
	return &transports{with(&http1, proxyForPlainHTTP), with(&http2, proxyForPlainHTTP), with(&h2c, nil)}
}

func (t *transports) RoundTrip(r *http.Request) (*http.Response, error) {
	switch {
	case r.ProtoMajor != 2:
		return t.http1.RoundTrip(r)
	case r.URL.Scheme == "http":
		return t.h2c.RoundTrip(r)
	}
	return t.http2.RoundTrip(r)
}

func (t *transports) CloseIdleConnections() {
	for _, transport := range []*http.Transport{t.http1, t.http2, t.h2c} {
		transport.CloseIdleConnections()
	}
}

// dialChecked is the transports' only way to connect: to a route that a request was authorized for.
func (p *proxy) dialChecked(ctx context.Context, network, address string) (net.Conn, error) {
	r, ok := ctx.Value(routeKey{}).(route)
	switch {
	case !ok:
		return nil, errors.New("a request has no route")
	case r.via != nil && address != r.to.String(): // the transport is using proxyForPlainHTTP
		return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, network, address)
	}
	return p.gate.dial(ctx, r)
}

// routeKey carries a request's route, since net/http hands a dialler nothing else of the request.
type routeKey struct{}

// proxyForPlainHTTP sends plain HTTP to the operator's proxy as requests: many allow CONNECT only to port 443.
func proxyForPlainHTTP(request *http.Request) (*url.URL, error) {
	if r, ok := request.Context().Value(routeKey{}).(route); ok && request.URL.Scheme == "http" {
		return r.via, nil
	}
	return nil, nil
}
