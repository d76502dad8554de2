// Package link is the connection from the gateway to a supervisor: the NSSH1
// handshake, then SSH with both keys pinned, then a hello that says what it is for.
package link

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// handshakeTimeout bounds NSSH1 and the SSH handshake together.
const handshakeTimeout = 20 * time.Second

// Both ends are Postern, so there is nothing to negotiate.
func algorithms() ssh.Config {
	return ssh.Config{
		KeyExchanges: []string{ssh.KeyExchangeCurve25519},
		Ciphers:      []string{ssh.CipherAES128GCM},
	}
}

// Conn is either end of a link. Its owner must drain Channels and Requests.
type Conn struct {
	ssh.Conn
	Channels <-chan ssh.NewChannel
	Requests <-chan *ssh.Request
	wire     *watched
}

// Broken reports whether the transport has ended. SSH channels then read as
// EOF, and this is true before they do, which tells the two apart.
func (c *Conn) Broken() bool { return c.wire.broken.Load() }

type watched struct {
	net.Conn
	broken atomic.Bool
}

func (w *watched) Read(p []byte) (int, error) {
	n, err := w.Conn.Read(p)
	if err != nil {
		w.broken.Store(true)
	}
	return n, err
}

// Open makes the gateway's end of a link on conn, and closes conn if that fails.
func Open(ctx context.Context, conn net.Conn, side keys.Side, gateway ssh.Signer, hello protocol.Hello) (*Conn, error) {
	return handshake(ctx, conn, func(c *Conn) (err error) {
		if err := side.Greet(c.wire, time.Now()); err != nil {
			return err
		}
		c.Conn, c.Channels, c.Requests, err = ssh.NewClientConn(c.wire, side.Token, &ssh.ClientConfig{
			Config:          algorithms(),
			User:            "gateway",
			Auth:            []ssh.AuthMethod{ssh.PublicKeys(gateway)},
			HostKeyCallback: ssh.FixedHostKey(side.HostKey().PublicKey()),
		})
		if err != nil {
			return err
		}
		return c.tell(hello)
	})
}

// Acceptor makes the supervisor's ends of links.
type Acceptor struct {
	verifier *keys.Verifier
	config   *ssh.ServerConfig
}

// NewAcceptor admits only the gateway that side names.
func NewAcceptor(side keys.Side, skew time.Duration) *Acceptor {
	config := &ssh.ServerConfig{
		Config: algorithms(),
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
	return handshake(ctx, conn, func(c *Conn) (err error) {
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

// handshake bounds steps by closing conn, since not every transport has deadlines.
func handshake(ctx context.Context, conn net.Conn, steps func(*Conn) error) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if socket, ok := conn.(*net.UnixConn); ok {
		_ = socket.SetWriteBuffer(2 * batchSize) // unlike TCP's it does not grow, and is less than a batch
	}
	c := &Conn{wire: &watched{Conn: Batched(BriskConn(conn))}}
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	err := steps(c)
	if !keep() {
		err = context.Cause(ctx)
	}
	if err != nil {
		_ = conn.Close()
		if c.Conn != nil {
			go c.Refuse()
		}
		return nil, fmt.Errorf("link: %w", err)
	}
	return c, nil
}

// Refuse turns down all that the other end opens or asks, until the link ends.
func (c *Conn) Refuse() {
	go ssh.DiscardRequests(c.Requests)
	for channel := range c.Channels {
		_ = channel.Reject(ssh.Prohibited, "not on this link")
	}
}

// tell sends a hello and waits until the other end has acted on it.
func (c *Conn) tell(hello protocol.Hello) error {
	payload, err := json.Marshal(hello)
	if err != nil {
		return err
	}
	ok, reason, err := c.SendRequest(protocol.HelloRequest, true, payload)
	if err == nil && !ok {
		return fmt.Errorf("the supervisor refused: %.200q", reason)
	}
	return err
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
