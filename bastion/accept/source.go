package accept

import (
	"net"
	"net/netip"
)

// Source is what a limit for each client's address goes by. It counts an IPv6 /64 as one, since one customer gets a whole one.
func Source(addr net.Addr) netip.Prefix {
	parsed, _ := netip.ParseAddrPort(addr.String())
	ip := parsed.Addr().Unmap()
	prefix, _ := ip.Prefix(min(ip.BitLen(), 64))
	return prefix
}
