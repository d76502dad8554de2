//go:build linux

package image

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/remote/transport"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

const (
	ioTimeout   = time.Minute // for any one answer, and between two reads
	maxDocument = 4 << 20     // a manifest, a configuration or a token
	// go-containerregistry follows redirects without end.
	maxRedirects = 10
)

var errPlainHTTP = errors.New("plain HTTP is only for a registry on loopback")

// client carries all requests of one pull: to the registry, its token server, and wherever they point.
type client struct {
	origin origin
	// Each has its own connections, so that an image's URL cannot use one that was allowed for the registry.
	forRegistry, forImage *http.Transport

	local  bool        // the registry is on loopback
	layers atomic.Bool // the documents are in; a layer's size is bounded by the manifest
}

func newClient(config Config, registry name.Registry) *client {
	address := hostPort(&url.URL{Host: registry.RegistryStr()})
	return &client{origin: origin{registry: address}, local: loopback(address), forRegistry: newTransport(config, address), forImage: newTransport(config, "")}
}

func (c *client) close() {
	c.forRegistry.CloseIdleConnections()
	c.forImage.CloseIdleConnections()
}

func newTransport(config Config, registry string) *http.Transport {
	dial := config.Dial
	if dial == nil {
		dial = func(ctx context.Context, _, to string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", to)
		}
	}
	return &http.Transport{
		DialContext: func(ctx context.Context, _, to string) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(ctx, ioTimeout)
			defer cancel()
			conn, err := dial(ctx, registry, to)
			if err != nil {
				return nil, err
			}
			return timeoutConn{conn}, nil
		},
		TLSClientConfig:        &tls.Config{RootCAs: config.Roots},
		TLSHandshakeTimeout:    ioTimeout,
		ResponseHeaderTimeout:  ioTimeout,
		MaxResponseHeaderBytes: 64 << 10,
		DisableCompression:     true,
	}
}

func loopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	address, _ := netip.ParseAddr(host)
	return host == "localhost" || address.IsLoopback()
}

type timeoutConn struct{ net.Conn }

func (c timeoutConn) Read(p []byte) (int, error) {
	_ = c.SetReadDeadline(time.Now().Add(ioTimeout)) // on a closed connection, Read fails too
	return c.Conn.Read(p)
}

func (c *client) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.URL.Scheme != "https" && (!c.local || !loopback(request.URL.Host)) {
		return nil, errPlainHTTP
	}
	for r, n := request, 0; r != nil && r.Response != nil; r, n = r.Response.Request, n+1 {
		if n == maxRedirects {
			return nil, fault.New(fault.Unavailable, "its registry redirects more than %d times; tell the registry's operator", maxRedirects)
		}
	}
	inner := c.forImage
	if c.origin.chosenByRegistry(request) {
		inner = c.forRegistry
	}
	response, err := inner.RoundTrip(request)
	if err == nil && inner == c.forRegistry {
		c.origin.learnRealm(response)
	}
	if err == nil && (!c.layers.Load() || response.StatusCode != http.StatusOK) {
		response.Body = http.MaxBytesReader(nil, response.Body, maxDocument)
	}
	return response, err
}

// puller logs in with what `docker login` keeps for this very registry, if anything.
func (c *client) puller(ctx context.Context, repository name.Repository) (*remote.Puller, error) {
	type login struct {
		auth authn.Authenticator
		err  error
	}
	// The keychain may run a helper program, and waits for it whatever the context says.
	found := make(chan login, 1)
	go func() {
		auth, err := authn.DefaultKeychain.Resolve(repository)
		found <- login{auth, err}
	}()
	ctx, cancel := context.WithTimeout(ctx, ioTimeout)
	defer cancel()
	select {
	case l := <-found:
		if l.err == nil {
			return remote.NewPuller(remote.WithAuth(l.auth), remote.WithTransport(c), remote.WithUserAgent("postern"))
		}
	case <-ctx.Done():
	}
	// The keychain's error can quote its file.
	return nil, fault.New(fault.Unavailable, "the gateway cannot read its Docker credentials; ask an admin to check its ~/.docker/config.json and the helper named there")
}

// explain turns whatever ended a pull into its cause and the next step.
func explain(err error, image, registry string) error {
	kind, cause := fault.Unavailable, fmt.Sprintf("%s gave an answer that cannot be used; check the name, or ask an admin to read the gateway's log", registry)
	answer, answered := errors.AsType[*transport.Error](err)
	if failure, ok := errors.AsType[*fault.Error](err); ok {
		return fault.Wrap(failure.Detail, failure.Kind, "cannot use the image %s: %s", image, failure.Message)
	}
	switch {
	case answered && answer.StatusCode == http.StatusNotFound:
		kind, cause = fault.Invalid, registry+" has no such image; check its name and tag"
	case answered && (answer.StatusCode == http.StatusUnauthorized || answer.StatusCode == http.StatusForbidden):
		kind, cause = fault.Denied, fmt.Sprintf("%s refused the login, which some registries also do for an image that does not exist; check the name, or ask an admin to run `docker login %[1]s` as the gateway's user", registry)
	case answered && answer.StatusCode == http.StatusTooManyRequests:
		cause = fmt.Sprintf("%s limits the rate of requests; try later, or ask an admin to run `docker login %[1]s` as the gateway's user", registry)
	case answered:
		cause = fmt.Sprintf("%s answered with status %d; try again later", registry, answer.StatusCode)
	case is[*tls.CertificateVerificationError](err):
		cause = fmt.Sprintf("the gateway does not trust the certificate of %s, or of a host that it points to; an admin can add its CA with --upstream-ca", registry)
	case is[*http.MaxBytesError](err):
		kind, cause = fault.Limit, fmt.Sprintf("its manifest or configuration is larger than %d MiB; use another image", maxDocument>>20)
	case strings.Contains(err.Error(), "link-local"): // go-containerregistry's own check, whose errors have no type
		kind, cause = fault.Denied, registry+" gives a private IP address for its token server or its blob store; ask the registry's operator to give a host name instead"
	case is[*fs.PathError](err):
		cause = "the gateway cannot store it; ask an admin to check the disk of its data folder"
	case errors.Is(err, errPlainHTTP), is[*url.Error](err), is[*net.OpError](err):
		cause = fmt.Sprintf("the gateway cannot reach %s, or a host that it points to; check the name, and that it serves HTTPS", registry)
	}
	return fault.Wrap(detail(err), kind, "cannot use the image %s: %s", image, cause)
}

func is[E error](err error) bool { return errors.As(err, new(E)) }

// detail is what the log may have: neither a URL, which may be signed, nor an answer's body, which may hold a token.
func detail(err error) error {
	if answer, ok := errors.AsType[*transport.Error](err); ok {
		return fmt.Errorf("status %d", answer.StatusCode)
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	text := err.Error()
	if i := strings.IndexAny(text, "?{\n"); i >= 0 {
		text = text[:i]
	}
	return errors.New(plain.Clip(plain.Line(text), 300))
}
