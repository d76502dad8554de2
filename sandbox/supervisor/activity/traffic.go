//go:build linux

package activity

import (
	"net"
	"sync/atomic"

	"github.com/postern-ssh/postern/sandbox/link"
)

// Traffic counts bytes in both directions. Its zero value is ready.
type Traffic struct{ bytes atomic.Int64 }

// Bytes returns the count so far.
func (t *Traffic) Bytes() int64 { return t.bytes.Load() }

// Count returns conn, with all that passes through it counted.
func (t *Traffic) Count(conn net.Conn) net.Conn { return counted{conn, t} }

type counted struct {
	net.Conn
	traffic *Traffic
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.traffic.bytes.Add(int64(n))
	return n, err
}

func (c counted) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.traffic.bytes.Add(int64(n))
	return n, err
}

func (c counted) CloseWrite() error { return link.CloseWrite(c.Conn) }
