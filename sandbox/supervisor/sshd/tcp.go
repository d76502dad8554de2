//go:build linux

package sshd

import (
	"context"
	"errors"
	"math"
	"net"
	"net/netip"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/supervisor/ownhost"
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
		if addrs := ownhost.This().Addresses(req.Host); addrs != nil {
			return ownhost.Dial(ctx, addrs, uint16(req.Port))
		}
		if c.server.Dial == nil {
			return nil, errors.New("only this sandbox's own ports can be reached")
		}
		return c.server.Dial(ctx, req.Host, int(req.Port))
	})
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
