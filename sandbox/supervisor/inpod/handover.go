package inpod

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// A pod starts without its side's key, and runs nothing until the gateway hands that over.
// The hand-over is on a link, whose key is the pod's own ticket. Users' processes may later
// come by the ticket, so the gateway never uses it once any of them can have run.

// TicketVariable holds the ticket, a keys.Side in JSON.
const TicketVariable = "POSTERN_TICKET"

const (
	checkRequest = "check@postern" // with the witness's address; succeeds once that is out of reach
	bootRequest  = "boot@postern"  // with a protocol.Boot
	// ticketSkew leaves it to the links that follow to judge the clocks. SSH keeps out replays.
	ticketSkew = 365 * 24 * time.Hour
)

// Handover is the gateway's end.
type Handover struct{ conn *link.Conn }

// OpenHandover lasts until ctx ends.
func OpenHandover(ctx context.Context, transport net.Conn, ticket keys.Side, gateway ssh.Signer) (Handover, error) {
	conn, err := link.Open(ctx, transport, ticket, gateway, protocol.Hello{})
	if err != nil {
		return Handover{}, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	go conn.Refuse()
	return Handover{conn}, nil
}

// Check has the pod run AwaitBlocked.
func (h Handover) Check(witness string) error {
	blocked, _, err := h.conn.SendRequest(checkRequest, true, []byte(witness))
	if err == nil && !blocked {
		return ErrOpen
	}
	return err
}

// Boot returns once the pod takes links with boot's key, and none with the ticket.
func (h Handover) Boot(boot protocol.Boot) error {
	record, err := json.Marshal(boot)
	if err != nil {
		return err
	}
	ok, reason, err := h.conn.SendRequest(bootRequest, true, record)
	if err == nil && !ok {
		return fmt.Errorf("the supervisor refused: %.200q", reason)
	}
	return err
}

// TakeTicket keeps the ticket from the processes that this one starts.
func TakeTicket() (ticket keys.Side, err error) {
	if json.Unmarshal([]byte(os.Getenv(TicketVariable)), &ticket) != nil || len(ticket.Key) == 0 {
		return ticket, errors.New("the pod has no ticket in " + TicketVariable)
	}
	return ticket, os.Unsetenv(TicketVariable)
}

// AwaitBoot is the pod's end. It calls settle before it answers, and leaves listener for the supervisor.
func AwaitBoot(ctx context.Context, listener *net.TCPListener, ticket keys.Side, settle func(protocol.Boot) error) (boot protocol.Boot, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	acceptor, offers, ended := link.NewAcceptor(ticket, ticketSkew), make(chan *ssh.Request), make(chan struct{})
	go func() {
		defer close(ended)
		cancel(receive(listener, func(conn net.Conn) { attend(ctx, conn, acceptor, offers) }))
	}()
	var offer *ssh.Request
	select {
	case offer = <-offers:
	case <-ctx.Done():
		return boot, context.Cause(ctx)
	}
	// The gateway's next connection follows the answer at once, and is not for this loop.
	if err := listener.SetDeadline(time.Now()); err != nil {
		return boot, err
	}
	<-ended
	if err = errors.Join(listener.SetDeadline(time.Time{}), json.Unmarshal(offer.Payload, &boot)); err == nil {
		err = settle(boot)
	}
	if err != nil {
		return boot, errors.Join(err, offer.Reply(false, []byte(err.Error())))
	}
	return boot, offer.Reply(true, nil)
}

func attend(ctx context.Context, transport net.Conn, acceptor *link.Acceptor, offers chan<- *ssh.Request) {
	first := make([]byte, len(Ping))
	if _, err := io.ReadFull(transport, first); err != nil {
		return
	} else if string(first) == Ping {
		_, _ = io.WriteString(transport, Waiting)
		return
	}
	conn, err := acceptor.Accept(ctx, &unread{transport, first}, func(protocol.Hello) error { return transport.SetDeadline(time.Time{}) })
	if err != nil {
		return
	}
	for request := range conn.Requests {
		switch {
		case ctx.Err() != nil:
		case request.Type == checkRequest:
			_ = request.Reply(AwaitBlocked(string(request.Payload)) == nil, nil)
			continue
		case request.Type == bootRequest:
			select {
			case offers <- request:
				continue
			case <-ctx.Done():
			}
		}
		_ = request.Reply(false, nil)
	}
}

// unread gives back what was read to tell a ping from a link.
type unread struct {
	net.Conn
	first []byte
}

func (u *unread) Read(p []byte) (int, error) {
	if len(u.first) == 0 {
		return u.Conn.Read(p)
	}
	n := copy(p, u.first)
	u.first = u.first[n:]
	return n, nil
}
