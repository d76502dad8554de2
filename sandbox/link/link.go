// Package link is the connection from the gateway to a supervisor: the NSSH1
// handshake, then SSH with both keys pinned, then a hello that says what it is for.
// The supervisor's end is package linkserver.
package link

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/backlog"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// handshakeTimeout bounds NSSH1, the SSH handshake and the hello together.
const handshakeTimeout = 20 * time.Second

// Algorithms are those of every link. Both ends are Postern, so there is nothing to negotiate.
func Algorithms() ssh.Config {
	return ssh.Config{
		KeyExchanges: []string{ssh.KeyExchangeCurve25519},
		Ciphers:      []string{ssh.CipherAES128GCM},
	}
}

// Conn is the gateway's end of a link. Its owner must drain Channels and Requests.
type Conn struct {
	ssh.Conn
	Channels <-chan ssh.NewChannel
	Requests <-chan *ssh.Request
	wire     *watched
	meter    *backlog.Meter
}

// Charge counts what the link leaves unread against user's budget. It is called before any channel is opened or taken.
func (c *Conn) Charge(budgets *backlog.Budgets, user string, report func()) {
	metered, offered, channels := budgets.Charge(user, c.Conn, c.meter, report), c.Channels, make(chan ssh.NewChannel)
	c.Conn, c.Channels = metered, channels
	go func() {
		defer close(channels)
		for open := range offered {
			if open, ok := metered.Offer(open); ok {
				channels <- open
			}
		}
	}()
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
	c := new(Conn)
	err := Handshake(ctx, conn, func(wire net.Conn) (err error) {
		c.meter = backlog.NewMeter(wire)
		c.wire = &watched{Conn: c.meter}
		if err := side.Greet(c.wire, time.Now()); err != nil {
			return err
		}
		c.Conn, c.Channels, c.Requests, err = ssh.NewClientConn(c.wire, side.Token, &ssh.ClientConfig{
			Config:          Algorithms(),
			User:            "gateway",
			Auth:            []ssh.AuthMethod{ssh.PublicKeys(gateway)},
			HostKeyCallback: ssh.FixedHostKey(side.HostKey().PublicKey()),
		})
		if err != nil {
			return err
		}
		return c.sendHello(hello)
	})
	if err != nil {
		if c.Conn != nil {
			go c.Refuse()
		}
		return nil, err
	}
	return c, nil
}

// Handshake runs either end's steps on conn, which it wraps for speed, and closes conn if they fail.
// It also closes conn to enforce the timeout, since not every transport has deadlines.
func Handshake(ctx context.Context, conn net.Conn, steps func(wire net.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	if socket, ok := conn.(*net.UnixConn); ok {
		_ = socket.SetWriteBuffer(2 * batchSize) // unlike TCP's it does not grow, and is less than a batch
	}
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	err := steps(Batched(RawConn(conn)))
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		_ = conn.Close()
		return fmt.Errorf("link: %w", err)
	}
	return nil
}

// Refuse rejects every channel and request from the other end, until the link ends.
func (c *Conn) Refuse() {
	go ssh.DiscardRequests(c.Requests)
	for channel := range c.Channels {
		_ = channel.Reject(ssh.Prohibited, "not on this link")
	}
}

// sendHello waits until the other end has acted on it.
func (c *Conn) sendHello(hello protocol.Hello) error {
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
