package bastion

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/repo"
)

const (
	keepaliveRequest = "keepalive@openssh.com"
	agentRequest     = "auth-agent-req@openssh.com"
	agentChannel     = "auth-agent@openssh.com"

	maxChannels = 1024 // of one connection, in both directions
	// farewell is how long an ending connection gets to deliver its last words and bytes.
	farewell = 2 * time.Second
	// linger lets the client hang up first, so that it does not report a dropped connection.
	linger = 250 * time.Millisecond
)

var errGone = errors.New("the client has left")

// client is one authenticated connection.
type client struct {
	server   *Server
	wire     *wire
	conn     *ssh.ServerConn
	channels <-chan ssh.NewChannel
	requests <-chan *ssh.Request
	claimed  string // the user that a key was last offered for
	actor    control.Actor
	tunnel   *control.Tunnel // nil unless it came through one

	// life ends when the session must. Its cause is for the user, unless it is errGone.
	life context.Context
	end  context.CancelCauseFunc
	gone chan struct{} // closed when the transport has ended

	open      atomic.Int32  // channels being served
	idle      chan struct{} // gets a token whenever that falls to zero
	served    atomic.Bool   // the client has got what it came for, or opened a channel to hear why not
	lentAgent atomic.Bool   // the client offered its agent, and may
}

func (c *client) serve(ctx context.Context) {
	c.life, c.end = context.WithCancelCause(ctx)
	c.gone, c.idle = make(chan struct{}), make(chan struct{}, 1)
	go func() {
		_ = c.conn.Wait()
		c.end(errGone)
		close(c.gone)
	}()
	go c.watch()

	address := c.conn.RemoteAddr().String()
	name, nameErr := target.Parse(c.conn.User())
	if c.tunnel != nil && nameErr == nil {
		name.Workspace, nameErr = c.tunnel.Destination(c.actor, name.Workspace)
	}
	var err error
	if c.actor, err = c.server.Control.OpenSession(c.life, c.actor, address, c.end); err != nil {
		c.end(err)
	} else if nameErr != nil {
		c.end(nameErr)
	} else if err := c.server.Drain.Refusal(); err != nil {
		c.end(err)
	}
	log := c.server.Log.With("user", c.actor.User, "target", name.Workspace.String(), "client", address)
	log.Info("session opened", "key", c.actor.Fingerprint)
	if name.Repo == "" && c.life.Err() == nil {
		c.serveCommands()
	} else {
		c.serveLogin(name.Workspace)
	}
	log.Info("session closed", "reason", context.Cause(c.life).Error(), "lasted", time.Since(c.wire.opened))
}

// watch closes the connection when the client is dead or the session has ended.
func (c *client) watch() {
	defer c.conn.Close()
	interval := min(c.server.DeadAfter/4, 30*time.Second)
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	var asking atomic.Bool
	for {
		select {
		case <-c.life.Done():
			c.awaitLastWords()
			return
		case <-ticker.C:
		}
		if silent := time.Since(c.wire.lastHeard()); silent > c.server.DeadAfter {
			c.end(errGone)
			return
		} else if silent > interval && !asking.Swap(true) {
			go func() {
				_, _, _ = c.conn.SendRequest(keepaliveRequest, true, nil)
				asking.Store(false)
			}()
		}
	}
}

func (c *client) awaitLastWords() {
	deadline := time.After(farewell)
	for c.open.Load() > 0 || !c.served.Load() {
		select {
		case <-c.idle:
		case <-deadline:
			return
		case <-c.gone:
			return
		}
	}
	select {
	case <-time.After(linger):
	case <-c.gone:
	}
}

// spawn serves a channel on a goroutine of its own, within the connection's bound.
func (c *client) spawn(open ssh.NewChannel, serve func(ssh.NewChannel)) {
	if c.open.Load() >= maxChannels {
		_ = open.Reject(ssh.ResourceShortage, "too many open channels on this connection; close some or connect again")
		return
	}
	c.open.Add(1)
	c.served.Store(true)
	go func() {
		serve(open)
		if c.open.Add(-1) == 0 {
			select {
			case c.idle <- struct{}{}:
			default:
			}
		}
	}()
}

// lastWords is why the session has ended, for the user.
func (c *client) lastWords() string { return "postern: " + fault.Message(context.Cause(c.life)) }

// openAgent never tries a client that did not offer: OpenSSH would warn of a break-in.
func (c *client) openAgent(context.Context) (io.ReadWriteCloser, error) {
	if !c.lentAgent.Load() {
		return nil, repo.ErrNoAgent
	}
	channel, requests, err := c.conn.OpenChannel(agentChannel, nil)
	if err != nil {
		return nil, repo.ErrNoAgent
	}
	go ssh.DiscardRequests(requests)
	return channel, nil
}
