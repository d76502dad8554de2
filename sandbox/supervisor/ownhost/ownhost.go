// Package ownhost knows the names and addresses that mean the sandbox itself, and keeps connections to them inside it.
package ownhost

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
)

var (
	loopback4 = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	loopback6 = netip.IPv6Loopback()
)

// Host is what a sandbox is called, besides the names that every machine has.
type Host struct {
	Name string
	// Interfaces are its addresses beyond loopback, such as a pod's.
	Interfaces []netip.Addr
}

// This describes the sandbox that the process runs in.
var This = sync.OnceValue(func() (h Host) {
	h.Name, _ = os.Hostname()
	all, _ := net.InterfaceAddrs()
	for _, one := range all {
		if prefix, err := netip.ParsePrefix(one.String()); err == nil && prefix.Addr().IsGlobalUnicast() {
			h.Interfaces = append(h.Interfaces, prefix.Addr())
		}
	}
	return h
})

// Addresses returns the sandbox's addresses that host stands for, or nil for any other host. It resolves nothing.
// A name means both families: Node's dev servers bind "localhost" to ::1 alone, and most others to 127.0.0.1.
func (h Host) Addresses(host string) []netip.Addr {
	if addr, err := netip.ParseAddr(host); err == nil {
		switch addr = addr.Unmap(); {
		case addr.IsLoopback(), slices.Contains(h.Interfaces, addr):
			return []netip.Addr{addr}
		case addr == netip.IPv4Unspecified():
			return []netip.Addr{loopback4}
		case addr == netip.IPv6Unspecified():
			return []netip.Addr{loopback6, loopback4}
		}
		return nil
	}
	switch name := strings.TrimSuffix(strings.ToLower(host), "."); {
	case name == "localhost", name == "localhost.localdomain", strings.HasSuffix(name, ".localhost"):
		return []netip.Addr{loopback4, loopback6}
	case name == "ip6-localhost", name == "ip6-loopback":
		return []netip.Addr{loopback6}
	case name != "" && strings.EqualFold(name, h.Name):
		return append([]netip.Addr{loopback4, loopback6}, h.Interfaces...)
	}
	return nil
}

// Dial tries each address. It returns the first one's error, since a later one may only say that IPv6 is off.
func Dial(ctx context.Context, addrs []netip.Addr, port uint16) (net.Conn, error) {
	dialer := net.Dialer{KeepAlive: -1} // Loopback never loses a peer silently.
	var firstErr error
	for _, addr := range addrs {
		socket, err := dialer.DialContext(ctx, "tcp", netip.AddrPortFrom(addr, port).String())
		if err == nil {
			return socket, nil
		}
		firstErr = cmp.Or(firstErr, err)
	}
	return nil, firstErr
}
