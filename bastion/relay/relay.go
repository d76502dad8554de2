// Package relay serves a login that names a repo. It holds what the client sends while the
// workspace is created or woken, and from then on passes channels and requests on as they are.
package relay

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/session"
	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

// agentTimeout is how long a client without a session channel, such as ssh -N, is given to offer its agent.
const agentTimeout = 3 * time.Second

// relay joins one client to one sandbox.
type relay struct {
	client   *session.Session
	filter   filter
	progress session.Progress

	ready chan struct{} // closed once link and lease are set, and held requests have been passed on
	link  *link.Conn
	lease *workspace.Lease

	progressTaken  atomic.Bool   // a channel has taken on showing the progress
	agentKnown     chan struct{} // closed once a channel has had its chance to offer the agent
	markAgentKnown func()
	heldBytes      atomic.Int64

	// Only Serve's goroutine touches these.
	held      []*ssh.Request // global requests
	owesReply bool           // one of them wants a reply
}

// Serve relays client to the workspace name, and returns when the connection has closed.
// If the session has ended already, it only tells the client why.
func Serve(client *session.Session, workspaces *control.Workspaces, name target.Workspace) {
	r := &relay{
		client: client, filter: filter{permits: client.Actor.Permits, agent: &client.AgentOffered},
		progress: session.NewProgress(), ready: make(chan struct{}), agentKnown: make(chan struct{}),
	}
	r.markAgentKnown = sync.OnceFunc(func() { close(r.agentKnown) })
	connected := make(chan struct{})
	if client.Life.Err() == nil {
		go r.connect(workspaces, name, connected)
	}
	for requests, channels := client.Requests, client.Channels; channels != nil; {
		select {
		case <-connected:
			connected = nil
			for _, request := range r.held {
				r.passGlobal(request)
			}
			r.held = nil
			close(r.ready)
		case request, ok := <-requests:
			if !ok {
				requests = nil
			} else {
				r.handleGlobal(request)
			}
		case open, ok := <-channels:
			if !ok {
				channels = nil
			} else if open, ok := client.Admit(open); ok {
				// `ssh -R … command` sends both at once, and the command counts on the listener.
				for range len(requests) {
					r.handleGlobal(<-requests)
				}
				client.Go(open, r.openInSandbox)
			}
		}
	}
	<-client.Closed
}

// connect owns the lease and the link, from getting them to the end of the session.
func (r *relay) connect(workspaces *control.Workspaces, name target.Workspace, connected chan<- struct{}) {
	client := r.client
	lease, conn, err := workspaces.Connect(client.Life, client.Actor, name,
		workspace.Visitor{Progress: r.progress, Agent: r.awaitAgent},
		protocol.Session{Client: client.Conn.RemoteAddr().String(), Server: client.Conn.LocalAddr().String(), ClientVersion: string(client.Conn.ClientVersion())})
	if err != nil {
		client.End(err)
		return
	}
	defer func() { lease.Release(client.LastAlive()) }()
	defer lease.OnEnd(client.End)()
	r.lease, r.link = lease, conn
	client.MarkAnswered()
	close(connected)

	context.AfterFunc(client.Life, r.closeLink)
	// Whatever a sandbox asks of the whole connection, such as new host keys, stops here.
	go ssh.DiscardRequests(conn.Requests)
	for open := range conn.Channels {
		client.Go(open, r.openInClient)
	}
	r.endWithLinkError()
}

// closeLink cuts a session off at once, but first delivers what a client sent before it disconnected.
func (r *relay) closeLink() {
	if errors.Is(context.Cause(r.client.Life), session.ErrDisconnected) {
		r.client.AwaitChannels()
	}
	_ = r.link.Close()
}

// endWithLinkError ends the session with the reason why its link broke.
func (r *relay) endWithLinkError() {
	if r.client.Life.Err() == nil {
		r.client.End(r.lease.Explain(io.ErrUnexpectedEOF))
	}
}

func (r *relay) awaitAgent(ctx context.Context) (io.ReadWriteCloser, error) {
	select {
	case <-r.agentKnown:
	case <-time.After(agentTimeout):
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	return r.client.OpenAgent(ctx)
}

func (r *relay) isReady() bool { return session.IsClosed(r.ready) }

func (r *relay) handleGlobal(request *ssh.Request) {
	r.client.NoteRequest(request)
	switch {
	case r.isReady():
		r.passGlobal(request)
	case isKeepalive(request) && !r.owesReply:
		_ = request.Reply(false, nil)
	case r.hold(request):
		r.held = append(r.held, request)
		r.owesReply = r.owesReply || request.WantReply
	}
}

func (r *relay) passGlobal(request *ssh.Request) {
	var ok bool
	var reply []byte
	if r.filter.allowClientRequest(request.Type) {
		ok, reply, _ = r.link.SendRequest(request.Type, request.WantReply, request.Payload)
	}
	_ = request.Reply(ok, reply)
}
