//go:build linux

package network

import (
	"errors"
	"net"
	"net/netip"
	"strconv"

	"github.com/postern-ssh/postern/sandbox/supervisor/ownhost"
)

// Network receives the connections that programs make to the outside. Its Accept returns a *Conn.
type Network struct {
	*net.TCPListener
	names Names
	// trap is nil where SetUp has made the redirect.
	trap *trap
}

// Conn is a connection that a program has made to the outside.
type Conn struct {
	*net.TCPConn
	// To is a host and a port. The host is a name if the program got its address from the resolver.
	To     string
	dialed netip.AddrPort
}

// LocalAddr is what the program's socket has for its peer, by which that socket can be found.
func (c *Conn) LocalAddr() net.Addr { return net.TCPAddrFromAddrPort(c.dialed) }

// Listen starts the resolver, and the listener for connections. Where SetUp has made no redirect, it traps
// the system calls of programs instead, and calls onForkThread with the function that sets this up for a thread's children.
func Listen(onForkThread func(func() error) error) (*Network, error) {
	n := new(Network)
	resolver := netip.AddrPortFrom(OwnAddress, resolverPort)
	var err error
	if n.TCPListener, err = listen(OwnAddress); err != nil {
		resolver = netip.MustParseAddrPort("127.0.0.1:53")
		if n.TCPListener, err = listen(resolver.Addr()); err != nil {
			return nil, err
		}
		if n.trap, err = newTrap(onForkThread); err != nil {
			// Made-up addresses would lead nowhere.
			return nil, errors.Join(err, n.Close(), Resolver{Own: ownhost.This()}.Listen(resolver))
		}
	}
	return n, Resolver{&n.names, ownhost.This()}.Listen(resolver)
}

func listen(address netip.Addr) (*net.TCPListener, error) {
	return net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(netip.AddrPortFrom(address, redirectPort)))
}

// Accept skips connections that were made to the listener itself.
func (n *Network) Accept() (net.Conn, error) {
	for {
		socket, err := n.AcceptTCP()
		if err != nil {
			return nil, err
		}
		local := socket.LocalAddr().(*net.TCPAddr).AddrPort()
		to, dialed := originalDestination(socket), local
		if n.trap != nil {
			to = n.trap.destination(socket)
		} else {
			dialed = to
		}
		if to.IsValid() && to != local {
			host, _ := n.names.Host(to.Addr())
			return &Conn{socket, net.JoinHostPort(host, strconv.Itoa(int(to.Port()))), dialed}, nil
		}
		_ = socket.Close()
	}
}
