package gate

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/readahead"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/repo"
)

const (
	dialTimeout = 30 * time.Second
	// nextAddressDelay is RFC 8305's head start for each address of a name.
	nextAddressDelay = 250 * time.Millisecond
	maxAddresses     = 16
)

// DialRepo connects the gateway itself to address while it asks remote for its
// branches. A redirect to another host gets no more trust than any host.
func (g *Gate) DialRepo(ctx context.Context, remote repo.Remote, address string) (net.Conn, error) {
	permissions, err := g.Catalog.Permissions(remote)
	if err != nil {
		return nil, err
	}
	return g.dialOwn(ctx, address, permissions.Trusted && address == remote.Address())
}

// TrustRegistry records that the operator or an admin has named registry, which may then have a private address.
func (g *Gate) TrustRegistry(registry string) {
	for _, address := range []string{registry, registry + ":443"} {
		if to, err := ParseAddress(address); err == nil {
			g.registries.Store(to, true)
		}
	}
}

// DialRegistry connects the gateway itself to address for registry, a host:port that is there or has pointed there.
// Only a trusted registry that is itself private may have a token server or a blob store at a private address.
func (g *Gate) DialRegistry(ctx context.Context, registry, address string) (net.Conn, error) {
	own, _ := ParseAddress(registry) // one that is not valid is not trusted
	_, private := g.registries.Load(own)
	if private && address != registry {
		r, err := g.resolve(ctx, own)
		private = err == nil && len(r.addrs) > 0 && len(r.of(Private)) == len(r.addrs)
	}
	return g.dialOwn(ctx, address, private)
}

func (g *Gate) dialOwn(ctx context.Context, address string, private bool) (net.Conn, error) {
	to, err := ParseAddress(address)
	if err != nil {
		return nil, err
	}
	r, err := g.resolve(ctx, to)
	if err == nil {
		err = r.admit(policy.Reach{Public: true, Private: private})
	}
	if err != nil {
		return nil, err
	}
	return g.dial(ctx, r)
}

// dial connects only to the route's addresses, so a name that changes its answer gains nothing.
func (g *Gate) dial(ctx context.Context, r route) (conn net.Conn, err error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	if r.via != nil {
		return g.dialThrough(ctx, r.via, r.to)
	}
	conn, err = dialFirst(ctx, r.addrs[:min(len(r.addrs), maxAddresses)], r.to.Port)
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fault.Wrap(err, fault.Unavailable, "the gateway cannot connect to %s (%v); check that it is up", r.to, failure.Err)
	}
	return conn, err
}

// dialThrough asks the operator's proxy for the name, since such proxies have their rules by name.
func (g *Gate) dialThrough(ctx context.Context, via *url.URL, to policy.Address) (net.Conn, error) {
	origin, _ := provider.OriginOf(via) // checked at start
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", origin.Address.String())
	if err != nil {
		return nil, fault.Wrap(err, fault.Unavailable, "the gateway cannot reach its upstream proxy; ask an admin to check --upstream-proxy")
	}
	if via.Scheme == "https" {
		conn = tls.Client(conn, &tls.Config{ServerName: origin.Host, RootCAs: g.Roots})
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: to.String()}, Host: to.String(), Header: http.Header{}}
	if password, _ := via.User.Password(); via.User != nil {
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(via.User.Username()+":"+password)))
	}
	ahead, status := bufio.NewReader(conn), 0
	if err = request.Write(conn); err == nil {
		var response *http.Response
		if response, err = http.ReadResponse(ahead, request); err == nil { //nolint:bodyclose // the body is the tunnel
			status = response.StatusCode
		}
	}
	if status != http.StatusOK {
		return nil, fault.Wrap(errors.Join(err, conn.Close()), fault.Unavailable, "the gateway's upstream proxy did not open a tunnel to %s (HTTP status %d); ask the proxy's admin", to, status)
	}
	return readahead.Conn(conn, ahead), nil
}

// dialFirst returns the first connection to succeed, so that one dead address
// family costs a moment and not the whole timeout.
func dialFirst(ctx context.Context, addrs []netip.Addr, port uint16) (net.Conn, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	won, lost := make(chan net.Conn), make(chan error, len(addrs))
	attempt := func(addr netip.Addr) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", netip.AddrPortFrom(addr.Unmap(), port).String())
		if err == nil {
			select {
			case won <- conn:
				return
			case <-ctx.Done():
				err = errors.Join(ctx.Err(), conn.Close())
			}
		}
		lost <- err
	}
	err := errors.New("the name has no address")
	for started, failed := 0, 0; failed < len(addrs); {
		var next <-chan time.Time
		if started < len(addrs) {
			go attempt(addrs[started])
			started++
			next = time.After(nextAddressDelay)
		}
		select {
		case conn := <-won:
			return conn, nil
		case err = <-lost:
			failed++
		case <-next:
		}
	}
	return nil, err
}
