//go:build linux

package network

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// These are beside the proxy's port, which users' servers avoid already.
const redirectPort, resolverPort = 13129, 13130

const loopbackIndex = 1

// SetUp prepares new UTS and network namespaces, in which the caller is privileged.
func SetUp(hostname string) error {
	if err := unix.Sethostname([]byte(hostname)); err != nil {
		return err
	}
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	loopback, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	loopback.SetUint16(unix.IFF_UP)
	// The namespace is the user's alone, so port 80 needs no guarding. Some hosts mount /proc/sys read-only.
	_ = os.WriteFile("/proc/sys/net/ipv4/ip_unprivileged_port_start", []byte("0"), 0)
	if err := unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, loopback); err != nil {
		return err
	}
	if err := redirect(); err != nil { // Listen then uses the trap
		fmt.Fprintln(os.Stderr, "cannot redirect connections:", err)
	}
	return nil
}

// redirect makes whatever would leave the namespace end at OwnAddress.
func redirect() error {
	// Closing this socket would wait for the kernel to finish with the batch, which takes longer than the rest of a wake.
	filter, err := nftables.New(nftables.AsLasting(), nftables.WithSockOptions(keepOpen))
	if err != nil {
		return err
	}
	table := filter.AddTable(&nftables.Table{Family: nftables.TableFamilyIPv4, Name: "postern"})
	// Prerouting is for containers behind a bridge. The priority is after their own port mappings.
	sent, routed := leaving(&expr.Meta{Key: expr.MetaKeyOIF, Register: 1}), leaving(&expr.Fib{Register: 1, FlagDADDR: true, ResultOIF: true})
	for _, way := range []struct {
		name  string
		hook  *nftables.ChainHook
		match []expr.Any
	}{{"output", nftables.ChainHookOutput, sent}, {"prerouting", nftables.ChainHookPrerouting, routed}} {
		chain := filter.AddChain(&nftables.Chain{Table: table, Name: way.name, Type: nftables.ChainTypeNAT, Hooknum: way.hook, Priority: nftables.ChainPriorityRef(0)})
		for _, rule := range [][]expr.Any{
			slices.Concat(way.match, withProtocol(unix.IPPROTO_UDP), toPort(53), sendTo(resolverPort)),
			slices.Concat(way.match, withProtocol(unix.IPPROTO_TCP), toPort(53), sendTo(resolverPort)),
			slices.Concat(way.match, withProtocol(unix.IPPROTO_TCP), sendTo(redirectPort)),
			slices.Concat(toAddress(inferenceAddress), withProtocol(unix.IPPROTO_TCP), sendTo(redirectPort)),
		} {
			filter.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: rule})
		}
	}
	// What the gate cannot carry fails at once, so that a client of QUIC, for one, goes on with TCP.
	// Before postrouting, a packet for a container's published port still names loopback as its device.
	refuse := filter.AddChain(&nftables.Chain{Table: table, Name: "refuse", Type: nftables.ChainTypeFilter, Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityRef(1)})
	filter.AddRule(&nftables.Rule{Table: table, Chain: refuse, Exprs: append(sent, &expr.Verdict{Kind: expr.VerdictDrop})})
	if err := filter.Flush(); err != nil {
		return fmt.Errorf("nftables: %w", err)
	}
	return addDefaultRoute()
}

func keepOpen(conn *netlink.Conn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(func(fd uintptr) { _, _ = unix.Dup(int(fd)) })
}

func equals(value []byte) expr.Any { return &expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: value} }

// leaving matches packets for which only the default route applies. device loads the index of their route's.
func leaving(device expr.Any) []expr.Any {
	return []expr.Any{
		device, equals(binary.NativeEndian.AppendUint32(nil, loopbackIndex)),
		&expr.Fib{Register: 1, FlagDADDR: true, ResultADDRTYPE: true}, equals(binary.NativeEndian.AppendUint32(nil, unix.RTN_UNICAST)),
	}
}

func withProtocol(number byte) []expr.Any {
	return []expr.Any{&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1}, equals([]byte{number})}
}

func toAddress(address netip.Addr) []expr.Any {
	return []expr.Any{&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: 16, Len: 4}, equals(address.AsSlice())}
}

func toPort(port uint16) []expr.Any {
	return []expr.Any{&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseTransportHeader, Offset: 2, Len: 2}, equals(binary.BigEndian.AppendUint16(nil, port))}
}

func sendTo(port uint16) []expr.Any {
	return []expr.Any{
		&expr.Immediate{Register: 1, Data: OwnAddress.AsSlice()},
		&expr.Immediate{Register: 2, Data: binary.BigEndian.AppendUint16(nil, port)},
		&expr.NAT{Type: expr.NATTypeDestNAT, Family: unix.NFPROTO_IPV4, RegAddrMin: 1, RegProtoMin: 2, Specified: true},
	}
}

// addDefaultRoute gives loopback OwnAddress and the default route, without which connect would fail before any rule.
func addDefaultRoute() error {
	routing, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return err
	}
	defer routing.Close()
	add := func(kind netlink.HeaderType, header []byte, attributes ...netlink.Attribute) error {
		encoded, err := netlink.MarshalAttributes(attributes)
		if err == nil {
			_, err = routing.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request | netlink.Create | netlink.Acknowledge}, Data: append(header, encoded...)})
		}
		return err
	}
	address, _ := binary.Append(nil, binary.NativeEndian, unix.IfAddrmsg{Family: unix.AF_INET, Prefixlen: 32, Index: loopbackIndex})
	route, _ := binary.Append(nil, binary.NativeEndian, unix.RtMsg{Family: unix.AF_INET, Table: unix.RT_TABLE_MAIN, Protocol: unix.RTPROT_STATIC, Scope: unix.RT_SCOPE_LINK, Type: unix.RTN_UNICAST})
	own := OwnAddress.AsSlice()
	return errors.Join(
		add(unix.RTM_NEWADDR, address, netlink.Attribute{Type: unix.IFA_LOCAL, Data: own}),
		add(unix.RTM_NEWROUTE, route, netlink.Attribute{Type: unix.RTA_PREFSRC, Data: own},
			netlink.Attribute{Type: unix.RTA_OIF, Data: binary.NativeEndian.AppendUint32(nil, loopbackIndex)}))
}

// originalDestination asks the kernel where a redirected connection was going.
func originalDestination(conn *net.TCPConn) (to netip.AddrPort) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			// Go has no getter for a sockaddr_in, and this one reads enough bytes.
			if answer, err := unix.GetsockoptIPv6Mreq(int(fd), unix.SOL_IP, unix.SO_ORIGINAL_DST); err == nil {
				to = parseSockaddr(answer.Multiaddr[:])
			}
		})
	}
	return to
}

// parseSockaddr returns the zero value unless raw is a sockaddr_in or a sockaddr_in6.
func parseSockaddr(raw []byte) netip.AddrPort {
	switch {
	case len(raw) >= 8 && binary.NativeEndian.Uint16(raw) == unix.AF_INET:
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(raw[4:8])), binary.BigEndian.Uint16(raw[2:]))
	case len(raw) >= 24 && binary.NativeEndian.Uint16(raw) == unix.AF_INET6:
		return netip.AddrPortFrom(netip.AddrFrom16([16]byte(raw[8:24])).Unmap(), binary.BigEndian.Uint16(raw[2:]))
	}
	return netip.AddrPort{}
}
