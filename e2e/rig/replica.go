//go:build linux

package rig

import (
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
)

// Replica prepares another gateway with g's flags, keys, users and sandboxes, at an address of its own.
func (g *Gateway) Replica() *Gateway {
	g.t.Helper()
	host, own := nextHost(), strings.TrimSuffix(g.SSH, ":2222")
	r := &Gateway{
		t: g.t, Dir: g.Dir, Data: g.Data, Config: g.Path("ssh_config-" + host), SSH: host + ":2222", HTTP: host + ":8080",
		Flags: slices.Clone(g.Flags), Env: slices.Clone(g.Env), Namespace: g.Namespace,
	}
	if OnKubernetes() { // as in pods, only the keys are shared
		r.Data = g.Path("data-" + host)
	}
	// With g's name as the alias, ssh requires g's host key.
	Write(g.t, r.Config, fmt.Sprintf("HostName %s\nHostKeyAlias [%s]:2222\n%s", host, own, Read(g.t, g.Config)))
	r.base = slices.Concat(g.base, []string{"--data", r.Data, "--keys", g.Data, "--ssh-listen", r.SSH, "--http-listen", r.HTTP})
	return r
}

// Proxy forwards TCP connections to one address, unless it is cut.
type Proxy struct {
	Address string

	mu    sync.Mutex
	cut   bool
	conns []net.Conn
}

// NewProxy listens on loopback for the length of the test.
func NewProxy(t testing.TB, to string) *Proxy {
	t.Helper()
	listener := Listen(t, "127.0.0.1")
	p := &Proxy{Address: listener.Addr().String()}
	t.Cleanup(func() { p.Cut(true) })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			p.forward(near, to)
		}
	}()
	return p
}

func (p *Proxy) forward(near net.Conn, to string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cut {
		_ = near.Close()
		return
	}
	far, err := net.Dial("tcp", to)
	if err != nil {
		_ = near.Close()
		return
	}
	p.conns = append(p.conns, near, far)
	for _, ends := range [][2]net.Conn{{near, far}, {far, near}} {
		go func() {
			_, _ = io.Copy(ends[0], ends[1])
			_ = ends[0].Close()
		}()
	}
}

// Cut closes all connections and refuses new ones, or with false accepts them again.
func (p *Proxy) Cut(cut bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		_ = conn.Close()
	}
	p.cut, p.conns = cut, nil
}
