// Package readahead gives a connection back the bytes that a bufio.Reader took from it.
package readahead

import (
	"bufio"
	"io"
	"net"
)

// Conn returns a connection that first reads what ahead has buffered, and then conn.
func Conn(conn net.Conn, ahead *bufio.Reader) net.Conn {
	return buffered{conn, io.MultiReader(io.LimitReader(ahead, int64(ahead.Buffered())), conn)}
}

type buffered struct {
	net.Conn
	r io.Reader
}

func (b buffered) Read(p []byte) (int, error) { return b.r.Read(p) }

// CloseWrite closes the whole connection if it has no half-close.
func (b buffered) CloseWrite() error {
	if half, ok := b.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return b.Close()
}
