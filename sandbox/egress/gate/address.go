package gate

import (
	"net/netip"
	"slices"
)

// Class is which permission an address needs before a sandbox may connect to it.
type Class int

// From least to most guarded.
const (
	Public    Class = iota
	Private         // only with an admin's approval
	Forbidden       // never
)

func prefixes(cidrs ...string) []netip.Prefix {
	parsed := make([]netip.Prefix, len(cidrs))
	for i, cidr := range cidrs {
		parsed[i] = netip.MustParsePrefix(cidr)
	}
	return parsed
}

var (
	forbiddenRanges = prefixes(
		"0.0.0.0/8", "::/128", // "this host": a connection lands on loopback
		"169.254.0.0/16", "fe80::/10", // link-local, where most clouds keep instance metadata
		"100.100.100.200/32", "168.63.129.16/32", "192.0.0.192/32", // metadata at Alibaba, Azure and Oracle
		"fd00:ec2::/32", "fd20:ce::254/128", // metadata over IPv6 at AWS and Google
		"224.0.0.0/4", "ff00::/8", "255.255.255.255/32",
	)
	privateRanges = prefixes(
		"127.0.0.0/8", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16",
		"100.64.0.0/10",                                                  // carrier-grade NAT
		"192.0.0.0/24", "192.88.99.0/24", "198.18.0.0/15", "240.0.0.0/4", // reserved, and used inside clusters
		"192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24", "2001:db8::/32", "3fff::/20", // documentation
		"2001::/23", // protocol assignments, Teredo among them
	)
	globalUnicast6 = netip.MustParsePrefix("2000::/3")
	nat64          = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour      = netip.MustParsePrefix("2002::/16")
)

// Machine is what the gate must know of the host it runs on.
type Machine struct {
	Addresses []netip.Addr     // of its interfaces
	Front     []netip.AddrPort // where a load balancer passes connections on to the gateway
	Ports     []uint16         // of the gateway's own listeners
}

// Classify is a pure function of the address and port.
func (m Machine) Classify(to netip.AddrPort) Class {
	addr := carried(to.Addr())
	within := func(p netip.Prefix) bool { return p.Contains(addr) }
	own := addr.IsLoopback() || slices.Contains(m.Addresses, addr)
	switch {
	case !addr.IsValid(), slices.ContainsFunc(forbiddenRanges, within), own && slices.Contains(m.Ports, to.Port()),
		slices.Contains(m.Front, netip.AddrPortFrom(addr, to.Port())):
		return Forbidden
	case own, slices.ContainsFunc(privateRanges, within), addr.Is6() && !within(globalUnicast6):
		return Private
	}
	return Public
}

// carried returns the IPv4 address that an IPv6 address stands for, if any.
func carried(addr netip.Addr) netip.Addr {
	addr = addr.WithZone("").Unmap()
	raw := addr.As16()
	switch {
	case nat64.Contains(addr):
		return netip.AddrFrom4([4]byte(raw[12:]))
	case sixToFour.Contains(addr):
		return netip.AddrFrom4([4]byte(raw[2:6]))
	}
	return addr
}
