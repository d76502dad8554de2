package bastion

import (
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/postern-ssh/postern/bastion/accept"
)

// The bounds on pendingConns.
const (
	maxPendingPerSource = 128
	maxPending          = 2048
)

// pendingConns counts the connections that have not authenticated yet. It makes room by dropping
// the oldest connection of the source that has most. A real login takes milliseconds, so it gets through
// however many connections someone holds open, even from its own address.
type pendingConns struct {
	mu       sync.Mutex
	bySource map[netip.Prefix][]net.Conn // oldest first
	total    int
}

// add counts conn until done is called.
func (p *pendingConns) add(conn net.Conn) (done func()) {
	from := accept.Source(conn.RemoteAddr())
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bySource == nil {
		p.bySource = map[netip.Prefix][]net.Conn{}
	}
	if len(p.bySource[from]) >= maxPendingPerSource {
		p.evict(from)
	} else if p.total >= maxPending {
		busiest := from
		for other, conns := range p.bySource {
			if len(conns) > len(p.bySource[busiest]) {
				busiest = other
			}
		}
		p.evict(busiest)
	}
	p.bySource[from] = append(p.bySource[from], conn)
	p.total++
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.forget(from, conn)
	}
}

func (p *pendingConns) evict(from netip.Prefix) {
	oldest := p.bySource[from][0]
	p.forget(from, oldest)
	_ = oldest.Close()
}

func (p *pendingConns) forget(from netip.Prefix, conn net.Conn) {
	if i := slices.Index(p.bySource[from], conn); i >= 0 {
		p.bySource[from] = slices.Delete(p.bySource[from], i, i+1)
		p.total--
	}
	if len(p.bySource[from]) == 0 {
		delete(p.bySource, from)
	}
}
