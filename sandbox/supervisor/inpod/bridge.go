package inpod

import (
	"io"
	"net"

	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// RunBridge joins in and out to the pod's LinkPort. It has no key: all that passes is the link's own handshake and SSH.
func RunBridge(in io.Reader, out io.Writer) error {
	conn, err := net.DialTCP("tcp", nil, &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: podproto.LinkPort})
	if err != nil {
		return err
	}
	defer conn.Close()
	inputEnded := make(chan struct{})
	go func() {
		defer close(inputEnded)
		_, _ = io.Copy(conn, in)
		_ = conn.CloseWrite()
		_, _ = io.Copy(io.Discard, in)
	}()
	if err := podproto.WriteFrames(out, conn); err != nil {
		return err
	}
	<-inputEnded
	return nil
}
