package backlog

import (
	"sync"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/fault"
)

// Conn is an SSH connection whose channels are metered.
type Conn struct {
	ssh.Conn
	meter  *Meter
	budget *budget
	report func()
}

// Charge counts conn, which runs over meter, against user's budget until it ends. It must have no channel yet.
// Each channel that the peer opens must go through the result's Offer. report is called when the first stalled channel is closed.
func (b *Budgets) Charge(user string, conn ssh.Conn, meter *Meter, report func()) *Conn {
	joined, leave := b.join(user, meter)
	meter.budget.Store(joined)
	go func() {
		_ = conn.Wait()
		leave()
	}()
	return &Conn{conn, meter, joined, sync.OnceFunc(report)}
}

// OpenChannel returns a *Channel.
func (c *Conn) OpenChannel(kind string, extra []byte) (ssh.Channel, <-chan *ssh.Request, error) {
	if !c.reserve() {
		return nil, nil, &ssh.OpenChannelError{Reason: ssh.ResourceShortage, Message: fault.Message(errTooMany)}
	}
	channel, requests, err := c.Conn.OpenChannel(kind, extra)
	if err != nil {
		c.release()
		return nil, nil, err
	}
	return c.newChannel(channel, requests, kind == "session"), requests, nil
}

// Offer returns open with an Accept that returns a *Channel. If the user has too many, it rejects open and returns false.
// Otherwise the caller must accept or reject the result.
func (c *Conn) Offer(open ssh.NewChannel) (ssh.NewChannel, bool) {
	if !c.reserve() {
		_ = open.Reject(ssh.ResourceShortage, fault.Message(errTooMany))
		return nil, false
	}
	return offer{open, c}, true
}

func (c *Conn) reserve() bool {
	c.budget.mu.Lock()
	defer c.budget.mu.Unlock()
	free := c.budget.channels < maxChannels
	if free {
		c.budget.add(c.meter, 0, 1)
	}
	return free
}

func (c *Conn) release() {
	c.budget.mu.Lock()
	defer c.budget.mu.Unlock()
	c.budget.add(c.meter, 0, -1)
}

type offer struct {
	ssh.NewChannel
	conn *Conn
}

func (o offer) Accept() (ssh.Channel, <-chan *ssh.Request, error) {
	channel, requests, err := o.NewChannel.Accept()
	if err != nil {
		o.conn.release()
		return nil, nil, err
	}
	return o.conn.newChannel(channel, requests, false), requests, nil
}

func (o offer) Reject(reason ssh.RejectionReason, message string) error {
	o.conn.release()
	return o.NewChannel.Reject(reason, message)
}
