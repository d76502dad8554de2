//go:build linux

package sshd

import (
	"cmp"
	"context"
	"encoding/json"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/linkserver"
)

// What one connection may hold at a time.
const (
	maxSessions  = 256  // sshd's default of 10 is too few for Ansible and IDEs over one ControlMaster
	maxForwards  = 1024 // forwarded streams, of all kinds and both directions
	maxListeners = 256  // remote forwards, TCP and Unix together
)

// A Connection is the state of one login.
type Connection struct {
	server *Server
	conn   ssh.Conn
	login  Login
	log    *slog.Logger

	ctx    context.Context // ends at Close
	cancel context.CancelFunc
	tasks  sync.WaitGroup // every goroutine

	// mu is held to answer a request, to admit a channel and to close. So neither of the first two follows Close.
	mu        sync.Mutex
	listeners map[listenKey][]net.Listener

	sessions, forwards slots
	agent              agentSocket
	singleSession      atomic.Bool // the client sent no-more-sessions@openssh.com
}

// NewConnection returns a connection that the caller must Close.
func (s *Server) NewConnection() *Connection {
	ctx, cancel := context.WithCancel(context.Background())
	return &Connection{
		server:    s,
		log:       cmp.Or(s.Log, slog.New(slog.DiscardHandler)),
		ctx:       ctx,
		cancel:    cancel,
		sessions:  make(slots, maxSessions),
		forwards:  make(slots, maxForwards),
		listeners: make(map[listenKey][]net.Listener),
	}
}

// Service returns the connection's handlers. None may be called before Start.
func (c *Connection) Service() *linkserver.Service {
	return &linkserver.Service{
		Channels: map[string]func(ssh.NewChannel){
			"session":                        c.channelHandler(c.sessions, c.serveSession),
			"direct-tcpip":                   c.channelHandler(c.forwards, c.directTCP),
			"direct-streamlocal@openssh.com": c.channelHandler(c.forwards, c.directUnix),
		},
		Requests: map[string]func(*ssh.Request) (bool, []byte){
			"tcpip-forward":                          c.requestHandler(c.listenTCP),
			"cancel-tcpip-forward":                   c.requestHandler(c.cancelTCP),
			"streamlocal-forward@openssh.com":        c.requestHandler(c.listenUnix),
			"cancel-streamlocal-forward@openssh.com": c.requestHandler(c.cancelUnix),
			"no-more-sessions@openssh.com":           c.requestHandler(c.noMoreSessions),
			protocol.TerminalsRequest:                c.requestHandler(c.listTerminals),
		},
	}
}

// Start says whom the connection serves.
func (c *Connection) Start(conn ssh.Conn, login Login) { c.conn, c.login = conn, login }

// Close returns when the connection's listeners, sockets and goroutines are gone.
// Its processes may live on, as under sshd: terminals hang up, and pipes merely close.
func (c *Connection) Close() {
	c.mu.Lock()
	c.cancel()
	for key := range c.listeners {
		c.stopListening(key)
	}
	c.mu.Unlock()
	if c.conn != nil {
		_ = c.conn.Close()
	}
	c.agent.close()
	c.tasks.Wait()
}

func (c *Connection) requestHandler(answer func(payload []byte) (bool, []byte)) func(*ssh.Request) (bool, []byte) {
	return func(req *ssh.Request) (bool, []byte) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.ctx.Err() != nil {
			return false, nil
		}
		return answer(req.Payload)
	}
}

func (c *Connection) channelHandler(limit slots, serve func(ssh.NewChannel)) func(ssh.NewChannel) {
	return func(open ssh.NewChannel) {
		if !c.addTask() {
			_ = open.Reject(ssh.ConnectionFailed, "the link has ended")
			return
		}
		defer c.tasks.Done()
		select {
		case limit <- struct{}{}:
			defer limit.release()
			serve(open)
		default:
			_ = open.Reject(ssh.ResourceShortage, "too many open channels on this connection; close some or connect again")
		}
	}
}

// addTask counts the calling goroutine among tasks, unless the connection is closed.
func (c *Connection) addTask() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() != nil {
		return false
	}
	c.tasks.Add(1)
	return true
}

// noMoreSessions is enforced by the gateway. Here it only tells a plain ssh from a ControlMaster.
func (c *Connection) noMoreSessions([]byte) (bool, []byte) {
	c.singleSession.Store(true)
	return true, nil
}

func (c *Connection) listTerminals([]byte) (bool, []byte) {
	if c.login.ForceCommand != "" {
		return false, nil
	}
	reply, _ := json.Marshal(c.server.Terminals())
	return true, reply
}

// slots is a counting semaphore: a send takes a slot.
type slots chan struct{}

func (s slots) release() { <-s }
