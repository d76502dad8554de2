package gate

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/repo"
)

const (
	resolveTimeout = 15 * time.Second
	// machineCacheTTL is how long the list of the host's own addresses is cached.
	machineCacheTTL = time.Second
)

// ParseAddress reads host:port.
func ParseAddress(address string) (policy.Address, error) {
	host, portText, err := net.SplitHostPort(address)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	host = policy.CanonicalHost(host)
	if err != nil || portErr != nil || port == 0 || !repo.IsHost(host) {
		return policy.Address{}, fault.New(fault.Invalid, "%.100q is not a valid destination; write HOST:PORT", address)
	}
	return policy.Address{Host: host, Port: uint16(port)}, nil
}

// route is one DNS result for a name. Exactly the addresses that were checked are dialled.
type route struct {
	to      policy.Address
	addrs   []netip.Addr // empty only if via is set
	machine Machine
	isFront bool
	via     *url.URL // the operator's proxy, if it is to be used
}

// known returns the route as far as it is clear without asking DNS.
func (g *Gate) known(to policy.Address) (r route, err error) {
	r.to, r.isFront = to, to == g.Front
	if addr, err := netip.ParseAddr(to.Host); err == nil {
		r.addrs = []netip.Addr{addr}
	} else if to.Host == "localhost" {
		r.addrs = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}
	}
	r.machine, err = g.machine()
	return r, err
}

// resolve is for a name that may be reached: the look-up itself could carry data out.
func (g *Gate) resolve(ctx context.Context, to policy.Address) (route, error) {
	r, err := g.known(to)
	if err == nil && g.Upstream != nil {
		r.via, err = g.Upstream(&url.URL{Scheme: "https", Host: to.String()})
	}
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	if to.Port == g.Front.Port {
		addrs, _ := net.DefaultResolver.LookupNetIP(ctx, "ip", g.Front.Host) // if it has none here, the name is still refused
		for _, addr := range addrs {
			r.machine.Front = append(r.machine.Front, netip.AddrPortFrom(addr.Unmap(), to.Port))
		}
	}
	if err != nil || r.addrs != nil || r.isFront {
		return r, err
	}
	// Behind a proxy, outside names often resolve only there.
	if r.addrs, err = net.DefaultResolver.LookupNetIP(ctx, "ip", to.Host); err != nil && r.via == nil {
		return r, fault.Wrap(err, fault.Unavailable, "the gateway cannot resolve %s; check the name", to.Host)
	}
	return r, nil
}

func (r route) of(class Class) []netip.Addr {
	return slices.DeleteFunc(slices.Clone(r.addrs), func(addr netip.Addr) bool {
		return r.machine.Classify(netip.AddrPortFrom(addr, r.to.Port)) != class
	})
}

func (r route) forbidden() bool { return r.isFront || len(r.of(Forbidden)) > 0 }

// addrsToApprove returns what allowed_ips would have to list: all addresses if any is private, else none.
func (r route) addrsToApprove() []netip.Addr {
	if len(r.of(Private)) == 0 {
		return nil
	}
	return r.addrs
}

// admit refuses a name if any one of its addresses is not allowed by reach.
func (r route) admit(reach policy.Reach) error {
	unlisted := func(addr netip.Addr) bool {
		return !slices.ContainsFunc(reach.Ranges, func(p netip.Prefix) bool { return p.Contains(addr.Unmap()) })
	}
	switch {
	case r.forbidden():
		return fault.New(fault.Denied, "%s is a link-local or metadata address, or the gateway itself, which no sandbox may reach", r.to)
	case !reach.Private && slices.ContainsFunc(r.of(Private), unlisted):
		return fault.New(fault.Denied, "%s is a private address, which needs an admin's approval", r.to)
	case !reach.Public && (len(r.addrs) == 0 || slices.ContainsFunc(r.of(Public), unlisted)):
		return fault.New(fault.Denied, "%s resolves outside the allowed_ips of its rule", r.to)
	}
	return nil
}

// Lookup resolves an address on a user's behalf, for a draft's approval or `policy
// check`. It returns the addresses that need an admin's approval, and the refusal that reach would get.
func (g *Gate) Lookup(ctx context.Context, to policy.Address, reach policy.Reach) (private []netip.Addr, err error) {
	r, err := g.resolve(ctx, to)
	if err != nil {
		return nil, err
	}
	if r.forbidden() {
		return nil, r.admit(reach)
	}
	return r.addrsToApprove(), r.admit(reach)
}

func (g *Gate) machine() (Machine, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if time.Since(g.machineRead) < machineCacheTTL {
		return g.lastMachine, nil
	}
	networks, err := net.InterfaceAddrs()
	if err != nil {
		return Machine{}, fmt.Errorf("list the gateway's own addresses: %w", err)
	}
	g.lastMachine, g.machineRead = Machine{Ports: g.OwnPorts}, time.Now()
	for _, network := range networks {
		text, _, _ := strings.Cut(network.String(), "/")
		if addr, err := netip.ParseAddr(text); err == nil {
			g.lastMachine.Addresses = append(g.lastMachine.Addresses, addr.Unmap())
		}
	}
	return g.lastMachine, nil
}
