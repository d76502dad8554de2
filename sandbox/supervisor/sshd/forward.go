//go:build linux

package sshd

import (
	"context"
	"errors"
	"io"
	"net"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/link"
)

const (
	dialTimeout = 30 * time.Second

	// lingerTimeout is how long received data may take to reach its socket after the connection
	// has ended. sshd delays its close of a channel until then. x/crypto cannot, so a client
	// may disconnect normally while we still hold the end of its upload.
	lingerTimeout = 10 * time.Second

	acceptRetryDelay = time.Second
)

// connect answers a direct-* channel with the socket that dial returns.
func (c *Connection) connect(open ssh.NewChannel, dial func(context.Context) (net.Conn, error)) {
	ctx, cancel := context.WithTimeout(c.ctx, dialTimeout)
	socket, err := dial(ctx)
	cancel()
	if err != nil {
		_ = open.Reject(ssh.ConnectionFailed, strerror(err))
		return
	}
	channel, reqs, err := open.Accept()
	if err != nil {
		_ = socket.Close()
		return
	}
	c.splice(channel, reqs, socket)
}

// A listenKey names a remote forward in the client's own words, which its cancel repeats.
type listenKey struct {
	network, address string
	port             uint32
}

func (c *Connection) canListen(key listenKey) bool {
	return len(c.listeners) < maxListeners && c.listeners[key] == nil
}

// stopListening leaves the streams that were accepted open, as sshd does.
func (c *Connection) stopListening(key listenKey) bool {
	listeners, ok := c.listeners[key]
	for _, l := range listeners {
		_ = l.Close()
	}
	delete(c.listeners, key)
	return ok
}

// acceptForwards opens a channel to the client for each socket that l accepts, until l is closed.
// At maxForwards, further callers wait in the kernel's backlog.
func (c *Connection) acceptForwards(l net.Listener, channelType string, payload func(net.Conn) []byte) {
	for c.ctx.Err() == nil {
		socket, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			// Out of descriptors or memory, and no event tells when that has passed.
			c.log.Warn("cannot accept on a forward", "error", err)
			select {
			case <-time.After(acceptRetryDelay):
			case <-c.ctx.Done():
			}
			continue
		}
		select {
		case c.forwards <- struct{}{}:
		case <-c.ctx.Done():
			_ = socket.Close()
			return
		}
		c.tasks.Go(func() {
			defer c.forwards.release()
			channel, reqs, err := c.conn.OpenChannel(channelType, payload(socket))
			if err != nil {
				_ = socket.Close()
				return
			}
			c.splice(channel, reqs, socket)
		})
	}
}

// splice carries both directions, each with its own EOF, and then closes both ends.
func (c *Connection) splice(channel ssh.Channel, reqs <-chan *ssh.Request, socket net.Conn) {
	sent, received := make(chan struct{}), make(chan struct{})
	c.tasks.Go(func() {
		_ = link.Pump(channel, socket)
		_ = channel.CloseWrite()
		close(sent)
	})
	c.tasks.Go(func() {
		err := link.Pump(socket, channel)
		if half, ok := socket.(interface{ CloseWrite() error }); ok {
			_ = half.CloseWrite()
		}
		close(received)
		if err != nil {
			_ = link.Pump(io.Discard, channel) // The socket may still be answering.
		}
	})

	sending, receiving, connected := sent, received, c.ctx.Done()
	var lingerEnded <-chan time.Time
	// Once the client has closed the channel, reqs is nil and there is nobody to send to.
	for receiving != nil || (sending != nil && reqs != nil) {
		select {
		case req, ok := <-reqs:
			if ok {
				_ = req.Reply(false, nil)
			} else {
				reqs = nil
			}
		case <-sending:
			sending = nil
		case <-receiving:
			receiving = nil
		case <-connected:
			connected, lingerEnded = nil, time.After(lingerTimeout)
		case <-lingerEnded:
			receiving, sending = nil, nil
		}
	}
	_ = socket.Close()
	_ = channel.Close()
	if reqs != nil {
		ssh.DiscardRequests(reqs)
	}
}
