package inpod

import (
	"errors"
	"io"
	"net"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

const (
	maxConns    = 64
	connTimeout = 10 * time.Second
)

// Listen opens LinkPort on all of the pod's addresses.
func Listen() (*net.TCPListener, error) {
	return net.ListenTCP("tcp", &net.TCPAddr{Port: podproto.LinkPort})
}

// acceptLoop serves maxConns connections at a time, until listener fails or times out.
func acceptLoop(listener net.Listener, serve func(net.Conn)) error {
	slots := make(chan struct{}, maxConns)
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		slots <- struct{}{}
		go func() {
			defer func() { <-slots }()
			defer conn.Close()
			_ = conn.SetDeadline(time.Now().Add(connTimeout))
			serve(conn)
		}()
	}
}

// ServeProbeTarget accepts connections, so that other pods can test their NetworkPolicy against it.
// Unless idleTimeout is zero, it ends when its gateway has not pinged it for that long.
func ServeProbeTarget(listener *net.TCPListener, idleTimeout time.Duration) error {
	renew := func() {
		if idleTimeout > 0 {
			_ = listener.SetDeadline(time.Now().Add(idleTimeout))
		}
	}
	renew()
	err := acceptLoop(listener, func(conn net.Conn) {
		if _, err := io.ReadFull(conn, make([]byte, len(podproto.Ping))); err == nil {
			renew()
			_, _ = io.WriteString(conn, podproto.Pong)
		}
	})
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		return nil
	}
	return err
}
