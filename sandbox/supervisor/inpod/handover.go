package inpod

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/linkserver"
)

// ticketSkew leaves the check of the clocks to the links that follow. SSH prevents replays.
const ticketSkew = 365 * 24 * time.Hour

// TakeTicket removes the ticket from the environment, so that child processes do not inherit it.
func TakeTicket() (ticket keys.Side, err error) {
	if json.Unmarshal([]byte(os.Getenv(podproto.TicketVariable)), &ticket) != nil || len(ticket.Key) == 0 {
		return ticket, errors.New("the pod has no ticket in " + podproto.TicketVariable)
	}
	return ticket, os.Unsetenv(podproto.TicketVariable)
}

// AwaitBoot is the pod's end of the handover. It calls setUp before it answers, and leaves listener for the supervisor.
func AwaitBoot(ctx context.Context, listener *net.TCPListener, ticket keys.Side, setUp func(protocol.Boot) error) (boot protocol.Boot, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	links, bootRequests, ended := linkserver.New(ticket, ticketSkew), make(chan *ssh.Request), make(chan struct{})
	go func() {
		defer close(ended)
		// The deadline is the one below. The link that waits for its answer may still be within its handshake's context.
		if err := acceptLoop(listener, func(conn net.Conn) { serveHandover(ctx, conn, links, bootRequests) }); !errors.Is(err, os.ErrDeadlineExceeded) {
			cancel(err)
		}
	}()
	var request *ssh.Request
	select {
	case request = <-bootRequests:
	case <-ctx.Done():
		return boot, context.Cause(ctx)
	}
	// The gateway's next connection follows the answer at once, and is not for this loop.
	if err := listener.SetDeadline(time.Now()); err != nil {
		return boot, err
	}
	<-ended
	if err = errors.Join(listener.SetDeadline(time.Time{}), json.Unmarshal(request.Payload, &boot)); err == nil {
		err = setUp(boot)
	}
	if err != nil {
		return boot, errors.Join(err, request.Reply(false, []byte(err.Error())))
	}
	return boot, request.Reply(true, nil)
}

func serveHandover(ctx context.Context, transport net.Conn, links *linkserver.Server, bootRequests chan<- *ssh.Request) {
	first := make([]byte, len(podproto.Ping))
	if _, err := io.ReadFull(transport, first); err != nil {
		return
	} else if string(first) == podproto.Ping {
		_, _ = io.WriteString(transport, podproto.Waiting)
		return
	}
	service := &linkserver.Service{Requests: map[string]func(*ssh.Request) (bool, []byte){
		podproto.CheckRequest: func(request *ssh.Request) (bool, []byte) { //nolint:unparam // Service sets the signature
			return ctx.Err() == nil && AwaitBlocked(string(request.Payload)) == nil, nil
		},
		podproto.BootRequest: func(request *ssh.Request) (bool, []byte) { //nolint:unparam // Service sets the signature
			request = linkserver.TakeReply(request)
			select {
			case bootRequests <- request: // AwaitBoot replies
			case <-ctx.Done():
				_ = request.Reply(false, nil)
			}
			return false, nil
		},
	}}
	conn, err := links.Accept(ctx, &prefixedConn{transport, first}, func(ssh.Conn, protocol.Hello) (*linkserver.Service, error) {
		return service, transport.SetDeadline(time.Time{})
	}, service)
	if err == nil {
		_ = conn.Wait()
	}
}

// prefixedConn first returns the bytes that were read to tell a ping from a link.
type prefixedConn struct {
	net.Conn
	first []byte
}

func (c *prefixedConn) Read(p []byte) (int, error) {
	if len(c.first) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.first)
	c.first = c.first[n:]
	return n, nil
}
