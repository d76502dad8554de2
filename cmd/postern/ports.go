package main

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"

	"github.com/postern-ssh/postern/bastion/accept"
)

type balancerFlags struct {
	ProxyProtocolFrom []string `placeholder:"CIDR" help:"The address or range of a load balancer that starts each connection with a PROXY header, v1 or v2. Repeatable."`
	ProxyProtocolOn   []string `enum:"ssh,http" default:"ssh,http" help:"The ports on which the load balancer sends that header."`
}

type metricsFlags struct {
	MetricsListen string `placeholder:"HOST:PORT" help:"Address for Prometheus to read /metrics from, without authentication (default: none)."`
	Pprof         bool   `help:"Also serve Go's profiles on the metrics address, under /debug/pprof/."`
}

// ports are the gateway's listeners.
type ports struct {
	ssh, http net.Listener
	metrics   net.Listener // may be nil
}

func (f *serveFlags) listen(log *slog.Logger) (p ports, err error) {
	onSSH, onHTTP, err := f.balancers()
	if err != nil {
		return p, err
	}
	if p.ssh, err = listen(f.SSHListen, "--ssh-listen"); err != nil {
		return p, err
	}
	if p.http, err = listen(f.HTTPListen, "--http-listen"); err != nil {
		return p, err
	}
	p.ssh = accept.Balancers{From: onSSH, Log: log}.Before(p.ssh)
	p.http = accept.Balancers{From: onHTTP, Probes: []string{"GET /health", "GET /readyz", "HEAD /health", "HEAD /readyz"}, Log: log}.Before(p.http)
	if f.Metrics.MetricsListen != "" {
		p.metrics, err = listen(f.Metrics.MetricsListen, "--metrics-listen")
	}
	return p, err
}

func listen(address, flag string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another address with %s HOST:PORT", err, flag)
	}
	return listener, nil
}

// numbers are what the gate must refuse.
func (p ports) numbers() []uint16 {
	numbers := []uint16{port(p.ssh), port(p.http)}
	if p.metrics != nil {
		numbers = append(numbers, port(p.metrics))
	}
	return numbers
}

func port(listener net.Listener) uint16 {
	return listener.Addr().(*net.TCPAddr).AddrPort().Port()
}

// balancers returns whose PROXY headers count on each port.
func (f *serveFlags) balancers() (onSSH, onHTTP []netip.Prefix, err error) {
	var from []netip.Prefix
	for _, text := range f.Balancer.ProxyProtocolFrom {
		prefix, ok := parsePeers(text)
		if !ok {
			return nil, nil, fmt.Errorf("--proxy-protocol-from %q must be the load balancer's own address or range, such as 10.0.4.7 or 10.0.4.0/28: any host in that range can claim any client address", text)
		}
		from = append(from, prefix)
	}
	if slices.Contains(f.Balancer.ProxyProtocolOn, "ssh") {
		onSSH = from
	}
	if slices.Contains(f.Balancer.ProxyProtocolOn, "http") {
		onHTTP = from
	}
	// A connection that names no client has the balancer's address, which must not vouch for users.
	for _, text := range f.Web.SSOProxy {
		if proxy, _ := parsePeers(text); slices.ContainsFunc(onHTTP, proxy.Overlaps) {
			return nil, nil, errors.New("--sso-proxy and --proxy-protocol-from overlap, but one address cannot be both a load balancer and a sign-in proxy; narrow one of them, or give --proxy-protocol-on ssh")
		}
	}
	return onSSH, onHTTP, nil
}

// parsePeers takes an address or a range, but not the whole internet.
func parsePeers(text string) (_ netip.Prefix, ok bool) {
	prefix, err := netip.ParsePrefix(text)
	if addr, addrErr := netip.ParseAddr(text); addrErr == nil {
		prefix, err = netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	if prefix.Addr().Is4In6() {
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
	}
	return prefix, err == nil && prefix.Bits() > 0
}
