package drivertest

import (
	"errors"
	"net"

	"google.golang.org/grpc/test/bufconn"
)

// halves is a connection in memory that has buffers and can be half closed, neither of which net.Pipe offers.
type halves struct {
	net.Conn // is read
	out      net.Conn
}

func (h halves) Write(p []byte) (int, error) { return h.out.Write(p) }
func (h halves) CloseWrite() error           { return h.out.Close() }
func (h halves) Close() error                { return errors.Join(h.Conn.Close(), h.out.Close()) }

func pipe() (near, far net.Conn) {
	oneWay := func() (writer, reader net.Conn) {
		listener, accepted := bufconn.Listen(64<<10), make(chan net.Conn)
		go func() {
			conn, _ := listener.Accept() // neither fails on a listener that is open
			accepted <- conn
		}()
		writer, _ = listener.Dial()
		return writer, <-accepted
	}
	nearOut, farIn := oneWay()
	farOut, nearIn := oneWay()
	return halves{nearIn, nearOut}, halves{farIn, farOut}
}
