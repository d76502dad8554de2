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

// RawConn applies RawIO to a plain socket. A wrapper may hold bytes that it has read ahead, so it is left as it is.
func RawConn(conn net.Conn) net.Conn {
	switch conn.(type) {
	case *net.TCPConn, *net.UnixConn:
		return rawConn{conn, RawIO(conn.(Descriptor))}
	}
	return conn
}

type rawConn struct {
	net.Conn
	rawIO io.ReadWriter
}

func (r rawConn) Read(p []byte) (int, error)  { return r.rawIO.Read(p) }
func (r rawConn) Write(p []byte) (int, error) { return r.rawIO.Write(p) }
