//go:build linux

package sshd

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net"
	"net/netip"
	"os"
	"strings"

	"golang.org/x/crypto/ssh"
)

const maxHostName = 255

var (
	loopback4    = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	loopback6    = netip.IPv6Loopback()
	bothLoopback = []netip.Addr{loopback4, loopback6}
)

// tcpStream is the payload of direct-tcpip and forwarded-tcpip.
type tcpStream struct {
	Host       string
	Port       uint32
	OriginHost string
	OriginPort uint32
}

// tcpBinding is the payload of tcpip-forward and its cancel.
type tcpBinding struct {
	Host string
	Port uint32
}

func (c *Connection) directTCP(open ssh.NewChannel) {
	var req tcpStream
	if ssh.Unmarshal(open.ExtraData(), &req) != nil || req.Port > math.MaxUint16 ||
		len(req.Host) > maxHostName || strings.ContainsRune(req.Host, 0) {
		_ = open.Reject(ssh.ConnectionFailed, "malformed destination")
		return
	}
	c.connect(open, func(ctx context.Context) (net.Conn, error) {
		if addrs := ownAddresses(req.Host); addrs != nil {
			return dialFirst(ctx, addrs, uint16(req.Port))
		}
		if c.server.Dial == nil {
			return nil, errors.New("only this sandbox's own ports can be reached")
		}
		return c.server.Dial(ctx, req.Host, int(req.Port))
	})
}

// ownAddresses returns the loopback addresses that host stands for, or nil for any other host.
// It resolves nothing, since a sandbox has no DNS. A name means both families: Node's dev
// servers bind "localhost" to ::1 alone, and most others to 127.0.0.1.
func ownAddresses(host string) []netip.Addr {
	if addr, err := netip.ParseAddr(host); err == nil {
		switch addr = addr.Unmap(); {
		case addr.IsLoopback():
			return []netip.Addr{addr}
		case addr == netip.IPv4Unspecified():
			return []netip.Addr{loopback4}
		case addr == netip.IPv6Unspecified():
			return []netip.Addr{loopback6}
		}
		return nil
	}
	name := strings.TrimSuffix(strings.ToLower(host), ".")
	switch {
	case name == "localhost", name == "localhost.localdomain", strings.HasSuffix(name, ".localhost"):
		return bothLoopback
	case name == "ip6-localhost", name == "ip6-loopback":
		return []netip.Addr{loopback6}
	}
	if own, err := os.Hostname(); err == nil && strings.EqualFold(name, own) {
		return bothLoopback
	}
	return nil
}

// dialFirst returns the first address's error, since a later one may only say that IPv6 is off.
func dialFirst(ctx context.Context, addrs []netip.Addr, port uint16) (net.Conn, error) {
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

// listenTCP follows sshd with "GatewayPorts no": every bind name means both loopback addresses,
// unless it spells out one of the two, and one listener is enough for success.
func (c *Connection) listenTCP(payload []byte) (ok bool, reply []byte) {
	var req tcpBinding
	if ssh.Unmarshal(payload, &req) != nil || req.Port > math.MaxUint16 || len(req.Host) > maxHostName ||
		!c.canListen(listenKey{"tcp", req.Host, req.Port}) {
		return false, nil
	}
	addrs := bothLoopback
	if addr, _ := netip.ParseAddr(req.Host); addr == loopback4 || addr == loopback6 {
		addrs = []netip.Addr{addr}
	}
	listeners, port := listenAll(addrs, uint16(req.Port))
	if listeners == nil {
		return false, nil
	}
	key := listenKey{"tcp", req.Host, uint32(port)}
	c.listeners[key] = append(c.listeners[key], listeners...)

	describe := func(socket net.Conn) []byte {
		origin, _ := netip.ParseAddrPort(socket.RemoteAddr().String())
		// OpenSSH finds its forward by comparing Host with the text that it sent.
		return ssh.Marshal(tcpStream{req.Host, key.port, origin.Addr().String(), uint32(origin.Port())})
	}
	for _, l := range listeners {
		c.tasks.Go(func() { c.acceptForwards(l, "forwarded-tcpip", describe) })
	}
	if req.Port == 0 {
		reply = ssh.Marshal(struct{ Port uint32 }{key.port})
	}
	return true, reply
}

// listenAll binds the addresses that it can, all on one port. For port 0, the first one picks it.
func listenAll(addrs []netip.Addr, port uint16) ([]net.Listener, uint16) {
	var listeners []net.Listener
	for _, addr := range addrs {
		if l, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(addr, port))); err == nil {
			listeners = append(listeners, l)
			port = l.Addr().(*net.TCPAddr).AddrPort().Port()
		}
	}
	return listeners, port
}

func (c *Connection) cancelTCP(payload []byte) (bool, []byte) {
	var req tcpBinding
	return ssh.Unmarshal(payload, &req) == nil && c.stopListening(listenKey{"tcp", req.Host, req.Port}), nil
}
