package link

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"net"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// BriskConn is RawConn.
func BriskConn(conn net.Conn) net.Conn { return RawConn(conn) }

// Acceptor makes the supervisor's ends of links.
type Acceptor struct {
	verifier *keys.Verifier
	config   *ssh.ServerConfig
}

// NewAcceptor admits only the gateway that side names.
func NewAcceptor(side keys.Side, skew time.Duration) *Acceptor {
	config := &ssh.ServerConfig{
		Config: Algorithms(),
		PublicKeyCallback: func(_ ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			if !bytes.Equal(key.Marshal(), side.Gateway) {
				return nil, errors.New("not the gateway's key")
			}
			return &ssh.Permissions{}, nil
		},
	}
	config.AddHostKey(side.HostKey())
	return &Acceptor{keys.NewVerifier(side, skew), config}
}

// Accept answers Open, and closes conn if that fails. Open returns only after
// greeted has, and fails with it.
func (a *Acceptor) Accept(ctx context.Context, conn net.Conn, greeted func(protocol.Hello) error) (*Conn, error) {
	c := new(Conn)
	return c, Handshake(ctx, conn, func(wire net.Conn) error {
		c.wire = &watched{Conn: wire}
		if err := a.verifier.Answer(c.wire, time.Now()); err != nil {
			return err
		}
		server, channels, requests, err := ssh.NewServerConn(c.wire, a.config)
		if err != nil {
			return err
		}
		c.Conn, c.Channels, c.Requests = server, channels, requests
		first, ok := <-requests
		if !ok || first.Type != protocol.HelloRequest {
			return errors.New("the link did not start with a hello")
		}
		return answer(first, greeted)
	})
}

// answer decodes a hello, hands it to act, and replies with the outcome.
func answer(request *ssh.Request, act func(protocol.Hello) error) error {
	var hello protocol.Hello
	err := json.Unmarshal(request.Payload, &hello)
	if err == nil {
		err = act(hello)
	}
	if err != nil {
		_ = request.Reply(false, []byte(err.Error()))
		return err
	}
	return request.Reply(true, nil)
}
