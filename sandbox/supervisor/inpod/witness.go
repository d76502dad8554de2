package inpod

import (
	"errors"
	"io"
	"net"
	"time"
)

const (
	maxVisitors  = 64
	visitTimeout = 10 * time.Second
)

// Ping is no NSSH1 hello, so a supervisor answers it with Pong. The witness does the same.
// A pod that has yet to get its key answers Waiting, which has the same length.
const (
	Ping    = "\n"
	Pong    = "ERR\n"
	Waiting = "NEW\n"
)

// Listen opens LinkPort on all of the pod's addresses.
func Listen() (*net.TCPListener, error) { return net.ListenTCP("tcp", &net.TCPAddr{Port: LinkPort}) }

// receive serves maxVisitors connections at a time, until listener fails or times out.
func receive(listener net.Listener, serve func(net.Conn)) error {
	visitors := make(chan struct{}, maxVisitors)
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		visitors <- struct{}{}
		go func() {
			defer func() { <-visitors }()
			defer conn.Close()
			_ = conn.SetDeadline(time.Now().Add(visitTimeout))
			serve(conn)
		}()
	}
}

// BeWitness gives other pods something to connect to that is known to be there.
// Unless patience is zero, it ends when its gateway has not pinged it for so long.
func BeWitness(listener *net.TCPListener, patience time.Duration) error {
	renew := func() {
		if patience > 0 {
			_ = listener.SetDeadline(time.Now().Add(patience))
		}
	}
	renew()
	err := receive(listener, func(conn net.Conn) {
		if _, err := io.ReadFull(conn, make([]byte, len(Ping))); err == nil {
			renew()
			_, _ = io.WriteString(conn, Pong)
		}
	})
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return nil
	}
	return err
}
