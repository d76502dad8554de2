//go:build linux

// Package sshd answers the channels and requests of an authenticated SSH connection as
// OpenSSH's sshd does: sessions, terminals, and TCP, Unix-socket and agent forwarding.
//
// x/crypto reads a connection on one goroutine, which stops when any channel's queue of
// requests is full. So each queue has a loop here that never waits for a process or a socket.
package sshd

import (
	"context"
	"encoding/json"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
)

// What one connection may hold at a time.
const (
	maxSessions  = 256  // sshd's default of 10 is too few for Ansible and IDEs over one ControlMaster
	maxForwards  = 1024 // forwarded streams, of all kinds and both directions
	maxListeners = 256  // remote forwards, TCP and Unix together
)

// An Account is the user that a login's processes see. It selects no uid: they have the supervisor's.
type Account struct{ Name, Home, Shell string }

// A Server holds what all connections to a sandbox share.
type Server struct {
	Reaper *reaper.Reaper
	Dir    string   // where shells, commands and SFTP start
	SFTP   []string // argv of the SFTP subsystem's process; argv[0] is its path
	Screen []string // likewise for screen.Serve; without it there are no named terminals

	// Dial reaches a forward's destination when it is not the sandbox's own loopback. The context
	// bounds only the dialing. Half-close needs a CloseWrite method on the result, and an error's
	// text is shown to the client. When Dial is nil, such forwards are refused.
	Dial func(ctx context.Context, host string, port int) (net.Conn, error)

	Log *slog.Logger

	named namedTerminals
}

// A Login is what the gateway knows about one connection.
type Login struct {
	Account Account

	// Env returns the base environment. It is called at each process start.
	Env func() []string

	// Confine, if set, may wrap each command just before it starts.
	Confine func(reaper.Command) reaper.Command

	// Client and Server are host:port as the gateway sees them.
	Client, Server string

	// ClientVersion is the banner of the user's own client, such as "SSH-2.0-OpenSSH_9.2".
	// When it is empty, the client gets the treatment that is safe for all.
	ClientVersion string

	// ForceCommand, from a certificate, runs in place of any shell, command or subsystem.
	ForceCommand string
}

// A connection is the state of one Serve call.
type connection struct {
	server *Server
	conn   ssh.Conn
	login  Login
	log    *slog.Logger

	ctx   context.Context // ends with the connection
	tasks sync.WaitGroup  // every goroutine

	sessions, forwards slots
	listeners          map[listenKey][]net.Listener // only Serve's goroutine touches it
	agent              agentSocket
	singleSession      atomic.Bool // the client sent no-more-sessions@openssh.com
}

// Serve returns when the connection has ended and its listeners, sockets and goroutines are gone.
// Its processes may live on, as under sshd: terminals hang up, and pipes merely close.
func (s *Server) Serve(conn ssh.Conn, chans <-chan ssh.NewChannel, reqs <-chan *ssh.Request, login Login) {
	ctx, cancel := context.WithCancel(context.Background())
	c := &connection{
		server:    s,
		conn:      conn,
		login:     login,
		log:       s.Log,
		ctx:       ctx,
		sessions:  make(slots, maxSessions),
		forwards:  make(slots, maxForwards),
		listeners: make(map[listenKey][]net.Listener),
	}
	if c.log == nil {
		c.log = slog.New(slog.DiscardHandler)
	}
	c.dispatch(chans, reqs)

	cancel()
	_ = conn.Close()
	for key := range c.listeners {
		c.stopListening(key)
	}
	c.agent.close()
	c.tasks.Wait()
}

func (c *connection) dispatch(chans <-chan ssh.NewChannel, reqs <-chan *ssh.Request) {
	for {
		select {
		case req, ok := <-reqs:
			if !ok {
				return
			}
			c.answer(req)
		case open, ok := <-chans:
			if !ok {
				return
			}
			// `ssh -R … command` does not wait for the forward's reply, and the command
			// expects the listener. Requests that came before this channel go first.
			for range len(reqs) {
				c.answer(<-reqs)
			}
			c.openChannel(open)
		}
	}
}

// answer refuses what it does not know. To keepalive@openssh.com that is sshd's reply too.
func (c *connection) answer(req *ssh.Request) {
	var ok bool
	var reply []byte
	switch req.Type {
	case "tcpip-forward":
		reply, ok = c.listenTCP(req.Payload)
	case "cancel-tcpip-forward":
		ok = c.cancelTCP(req.Payload)
	case "streamlocal-forward@openssh.com":
		ok = c.listenUnix(req.Payload)
	case "cancel-streamlocal-forward@openssh.com":
		ok = c.cancelUnix(req.Payload)
	case protocol.TerminalsRequest:
		if ok = c.login.ForceCommand == ""; ok {
			reply, _ = json.Marshal(c.server.Terminals())
		}
	case "no-more-sessions@openssh.com":
		// The gateway enforces it. Here it only tells a plain ssh from a ControlMaster.
		c.singleSession.Store(true)
		ok = true
	}
	_ = req.Reply(ok, reply)
}

func (c *connection) openChannel(open ssh.NewChannel) {
	var serve func(ssh.NewChannel)
	limit := c.forwards
	switch open.ChannelType() {
	case "session":
		serve, limit = c.serveSession, c.sessions
	case "direct-tcpip":
		serve = c.directTCP
	case "direct-streamlocal@openssh.com":
		serve = c.directUnix
	default:
		_ = open.Reject(ssh.UnknownChannelType, "unknown channel type")
		return
	}
	select {
	case limit <- struct{}{}:
		c.tasks.Go(func() {
			defer limit.release()
			serve(open)
		})
	default:
		_ = open.Reject(ssh.ResourceShortage, "too many open channels on this connection; close some or connect again")
	}
}

// slots is a counting semaphore: a send takes a slot.
type slots chan struct{}

func (s slots) release() { <-s }
