package bastion

import (
	"fmt"
	"net"
	"net/netip"
	"testing"
)

type fakeConn struct {
	net.Conn
	from   string
	closed bool
}

func (c *fakeConn) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(c.from), 1))
}
func (c *fakeConn) Close() error { c.closed = true; return nil }

func TestFloodsEvictThemselves(t *testing.T) {
	var p pendingConns
	honest := &fakeConn{from: "192.0.2.1"}
	done := []func(){p.add(honest)}
	open := 0
	var flood []*fakeConn
	for i := range 3 * maxPending { // from 20 networks, and never twice from one address
		flood = append(flood, &fakeConn{from: fmt.Sprintf("2001:db8:%x::%x", i%20, i)})
		done = append(done, p.add(flood[i]))
	}
	for _, conn := range flood {
		if !conn.closed {
			open++
		}
	}
	if honest.closed || open != maxPending-1 {
		t.Errorf("the honest connection is closed: %v; %d others are open", honest.closed, open)
	}
	for _, release := range done {
		release()
	}
	if p.total != 0 || len(p.bySource) != 0 {
		t.Errorf("%d connections from %d sources are still counted", p.total, len(p.bySource))
	}
}
