//go:build linux

package sshd

import (
	"net"
	"os"
	"path/filepath"
	"sync"
)

// An agentSocket leads to the client's ssh-agent. As in sshd there is one per connection: once a
// session has asked for it, every later session of a ControlMaster gets it too.
type agentSocket struct {
	mu       sync.Mutex // guards both fields
	listener net.Listener
	closed   bool
}

func (c *Connection) forwardAgent() bool {
	a := &c.agent
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed || a.listener != nil {
		return !a.closed
	}
	l, err := listenInPrivateDir()
	if err != nil {
		c.log.Warn("cannot forward the agent", "error", err)
		return false
	}
	a.listener = l
	c.tasks.Go(func() { c.acceptForwards(l, "auth-agent@openssh.com", func(net.Conn) []byte { return nil }) })
	return true
}

// listenInPrivateDir keeps to sshd's /tmp/ssh-*/agent.*, which tmux users' scripts look for.
func listenInPrivateDir() (net.Listener, error) {
	dir, err := os.MkdirTemp("", "ssh-")
	if err != nil {
		return nil, err
	}
	l, err := listenOnSocketFile(filepath.Join(dir, "agent.sock"))
	if err != nil {
		_ = os.Remove(dir)
	}
	return l, err
}

// path is empty when no agent is forwarded.
func (a *agentSocket) path() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.listener == nil {
		return ""
	}
	return a.listener.Addr().String()
}

func (a *agentSocket) close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.closed = true
	if a.listener != nil {
		_ = a.listener.Close()
		_ = os.Remove(filepath.Dir(a.listener.Addr().String()))
	}
}
