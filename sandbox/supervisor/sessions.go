//go:build linux

package supervisor

import (
	"sync"

	"golang.org/x/crypto/ssh"
)

// sessionLinks are closed before an ending sandbox signals its processes. Otherwise a client would
// see its command die of a signal and leave, before the gateway could tell it of an eviction.
type sessionLinks struct {
	mu     sync.Mutex
	open   map[ssh.Conn]bool
	closed bool
}

func (l *sessionLinks) add(conn ssh.Conn) (remove func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		_ = conn.Close()
	}
	if l.open == nil {
		l.open = map[ssh.Conn]bool{}
	}
	l.open[conn] = true
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.open, conn)
	}
}

func (l *sessionLinks) closeAll() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	for conn := range l.open {
		_ = conn.Close()
	}
}
