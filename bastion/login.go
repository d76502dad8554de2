package bastion

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

const (
	// maxHeld bounds the requests that one connection may send before its workspace is ready.
	maxHeld = 8 << 20
	// agentPatience is how long a client without a session, such as ssh -N, is given to offer its agent.
	agentPatience = 3 * time.Second
)

// login is a connection to a workspace. It holds what the client sends while
// the workspace is created or woken, and relays from then on.
type login struct {
	*client
	gatekeeper gatekeeper
	notices    notices

	ready chan struct{} // closed once link and lease are set, and held requests have been passed on
	link  *link.Conn
	lease *workspace.Lease

	announced  atomic.Bool   // a session has taken on showing the notices
	introduced chan struct{} // closed once a session has had its chance to offer the agent
	introduce  func()
	heldBytes  atomic.Int64

	// Only serveLogin's goroutine touches these.
	held      []*ssh.Request // global requests
	owesReply bool           // one of them wants a reply
	sessions  sessionLimit
}

func (c *client) serveLogin(name target.Workspace) {
	l := &login{client: c, notices: make(notices, maxNotices), ready: make(chan struct{}), introduced: make(chan struct{})}
	l.gatekeeper = gatekeeper{permits: c.actor.Permits, agent: &c.lentAgent}
	l.introduce = sync.OnceFunc(func() { close(l.introduced) })
	connected := make(chan struct{})
	if c.life.Err() == nil {
		go l.connect(name, connected)
	}
	for requests, channels := c.requests, c.channels; channels != nil; {
		select {
		case <-connected:
			connected = nil
			for _, request := range l.held {
				l.relayGlobal(request)
			}
			l.held = nil
			close(l.ready)
		case request, ok := <-requests:
			if !ok {
				requests = nil
			} else {
				l.global(request)
			}
		case open, ok := <-channels:
			if !ok {
				channels = nil
				break
			}
			if !l.sessions.admits(open) {
				l.refuseSession(open)
				break
			}
			// `ssh -R … command` sends both at once, and the command counts on the listener.
			for range len(requests) {
				l.global(<-requests)
			}
			c.spawn(open, l.openInSandbox)
		}
	}
	<-c.gone
}

// connect owns the lease and the link, from getting them to the end of the session.
func (l *login) connect(name target.Workspace, connected chan<- struct{}) {
	lease, conn, err := l.server.Control.Connect(l.life, l.actor, name,
		workspace.Visitor{Progress: l.notices, Agent: l.awaitAgent},
		protocol.Session{Client: l.conn.RemoteAddr().String(), Server: l.conn.LocalAddr().String(), ClientVersion: string(l.conn.ClientVersion())})
	if err != nil {
		l.end(err)
		return
	}
	defer func() { lease.Release(l.lastLive()) }()
	defer lease.OnEnd(l.end)()
	l.lease, l.link = lease, conn
	l.served.Store(true)
	close(connected)

	context.AfterFunc(l.life, l.closeLink)
	// Whatever a sandbox asks of the whole connection, such as new host keys, stops here.
	go ssh.DiscardRequests(conn.Requests)
	for open := range conn.Channels {
		l.spawn(open, l.openInClient)
	}
	l.explainBreak()
}

// closeLink cuts a session off at once, but first delivers what a client sent before it left.
func (l *login) closeLink() {
	defer l.link.Close()
	deadline := time.After(farewell)
	for errors.Is(context.Cause(l.life), errGone) && l.open.Load() > 0 {
		select {
		case <-l.idle:
		case <-deadline:
			return
		}
	}
}

// explainBreak ends the session with the reason why its link broke.
func (l *login) explainBreak() {
	if l.life.Err() == nil {
		l.end(l.lease.Explain(io.ErrUnexpectedEOF))
	}
}

// lastLive is now, except for a client that was found dead.
func (l *login) lastLive() time.Time {
	if heard := l.wire.lastHeard(); time.Since(heard) > l.server.DeadAfter {
		return heard
	}
	return time.Now()
}

func (l *login) awaitAgent(ctx context.Context) (io.ReadWriteCloser, error) {
	select {
	case <-l.introduced:
	case <-time.After(agentPatience):
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	return l.openAgent(ctx)
}

func (l *login) isReady() bool { return isClosed(l.ready) }

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// hold reports whether request may wait. A client that sends too much is dropped.
func (l *login) hold(request *ssh.Request) bool {
	const overhead = 256
	if l.heldBytes.Add(int64(overhead+len(request.Type)+len(request.Payload))) > maxHeld {
		_ = l.conn.Close()
		return false
	}
	// Replies go in order, so this one must wait. OpenSSH is content with any packet, and so is
	// Dropbear, which sends its keepalives on the session's channel.
	if isKeepalive(request) {
		_, _, _ = l.conn.SendRequest(keepaliveRequest, false, nil)
	}
	return true
}

// isKeepalive also knows the names that JSch, libssh2 and Paramiko use, such as keepalive@jcraft.com.
func isKeepalive(request *ssh.Request) bool { return strings.HasPrefix(request.Type, "keepalive@") }

func (l *login) global(request *ssh.Request) {
	l.sessions.note(request, len(l.channels))
	switch {
	case l.isReady():
		l.relayGlobal(request)
	case isKeepalive(request) && !l.owesReply:
		_ = request.Reply(false, nil)
	case l.hold(request):
		l.held = append(l.held, request)
		l.owesReply = l.owesReply || request.WantReply
	}
}

func (l *login) relayGlobal(request *ssh.Request) {
	var ok bool
	var reply []byte
	if l.gatekeeper.clientRequest(request.Type) {
		ok, reply, _ = l.link.SendRequest(request.Type, request.WantReply, request.Payload)
	}
	_ = request.Reply(ok, reply)
}

func (l *login) openInSandbox(open ssh.NewChannel) {
	if open.ChannelType() == "session" {
		l.serveSession(open)
		return
	}
	if !l.gatekeeper.clientChannel() {
		_ = open.Reject(ssh.Prohibited, "your certificate does not permit forwarding")
		return
	}
	select {
	case <-l.ready:
	case <-l.life.Done():
	}
	if l.life.Err() != nil {
		_ = open.Reject(ssh.ConnectionFailed, plain.Line(l.lastWords()))
	} else if inSandbox, inClient, ok := pair(open, l.link); ok {
		l.bridge(inClient, inSandbox, nil).run()
	}
}

func (l *login) openInClient(open ssh.NewChannel) {
	if !l.gatekeeper.sandboxChannel(open.ChannelType()) {
		_ = open.Reject(ssh.Prohibited, "the client did not ask for that")
	} else if inClient, inSandbox, ok := pair(open, l.conn); ok {
		l.bridge(inClient, inSandbox, nil).run()
	}
}

// pair opens the same channel on the far connection, and gives open the far end's answer.
func pair(open ssh.NewChannel, to ssh.Conn) (far, near end, ok bool) {
	var err error
	if far.Channel, far.requests, err = to.OpenChannel(open.ChannelType(), open.ExtraData()); err != nil {
		reason, message := ssh.ConnectionFailed, "the connection has ended"
		if refusal, ok := errors.AsType[*ssh.OpenChannelError](err); ok {
			reason, message = refusal.Reason, plain.Line(refusal.Message)
		}
		_ = open.Reject(reason, message)
		return far, near, false
	}
	if near.Channel, near.requests, err = open.Accept(); err != nil {
		far.dismiss()
	}
	return far, near, err == nil
}
