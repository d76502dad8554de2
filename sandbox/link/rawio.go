package link

import (
	"io"
	"net"
	"syscall"
)

// A Descriptor is a socket or file that the runtime polls, and so one that never blocks.
type Descriptor interface {
	io.ReadWriter
	syscall.Conn
}

// BriskConn applies Brisk to a plain socket. A wrapper may hold bytes that it has read ahead, so it is left as it is.
func BriskConn(conn net.Conn) net.Conn {
	switch conn.(type) {
	case *net.TCPConn, *net.UnixConn:
		return briskConn{conn, Brisk(conn.(Descriptor))}
	}
	return conn
}

type briskConn struct {
	net.Conn
	brisk io.ReadWriter
}

func (b briskConn) Read(p []byte) (int, error)  { return b.brisk.Read(p) }
func (b briskConn) Write(p []byte) (int, error) { return b.brisk.Write(p) }
