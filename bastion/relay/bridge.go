package relay

import (
	"io"
	"sync"
	"sync/atomic"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/session"
	"github.com/postern-ssh/postern/sandbox/link"
)

// endpoint is one of the two channels that a bridge joins.
type endpoint struct {
	ssh.Channel
	requests <-chan *ssh.Request
	held     []*ssh.Request // taken from requests, and not answered yet
	input    io.Reader      // if set, read in place of the channel
}

// eachRequest runs until visit returns false or the channel has closed.
func (e *endpoint) eachRequest(visit func(*ssh.Request) bool) {
	for _, request := range e.held {
		if !visit(request) {
			return
		}
	}
	e.held = nil
	for request := range e.requests {
		if !visit(request) {
			return
		}
	}
}

// discard closes the channel. Its requests must still be drained, or x/crypto stalls the connection.
func (e *endpoint) discard() {
	_ = e.Close()
	go ssh.DiscardRequests(e.requests)
}

// bridge relays one channel. x/crypto hands over data, requests and the close
// separately, so most of the work is to put them back in order:
// the last byte, any reply that is owed, the exit status, EOF, the close.
type bridge struct {
	relay           *relay
	client, sandbox endpoint
	session         *session.Channel // nil for a forward

	stdout, stderr atomic.Uint64 // bytes passed to the client
	moved          chan struct{} // gets a token when they grow
	drained        chan struct{} // closed when the sandbox's output has ended and been passed on
	replying       chan struct{} // holds a token from relaying a client's request until its reply is sent
	exited         bool
	truncated      atomic.Bool // some of the sandbox's output was dropped, because the client did not read it
}

func (r *relay) newBridge(client, sandbox endpoint, channel *session.Channel) *bridge {
	return &bridge{
		relay: r, client: client, sandbox: sandbox, session: channel,
		moved: make(chan struct{}, 1), drained: make(chan struct{}), replying: make(chan struct{}, 1),
	}
}

// run returns when both channels have closed.
func (b *bridge) run() {
	var inward sync.WaitGroup
	inward.Go(b.toSandbox)
	go func() {
		var stderr sync.WaitGroup
		if b.session != nil {
			stderr.Go(func() { b.copyOutput(b.client.Stderr(), b.sandbox.Stderr(), &b.stderr) })
		}
		b.copyOutput(b.client.Channel, b.sandbox.Channel, &b.stdout)
		stderr.Wait()
		close(b.drained)
	}()
	b.toClient()
	inward.Wait()
}

func (b *bridge) toSandbox() {
	var data sync.WaitGroup
	data.Go(func() {
		var input io.Reader = b.client.Channel
		if b.client.input != nil {
			input = b.client.input
		}
		if copyStream(b.sandbox.Channel, input, func(int) {}) {
			_ = b.sandbox.CloseWrite()
		}
	})
	b.client.eachRequest(func(request *ssh.Request) bool {
		b.replying <- struct{}{}
		defer func() { <-b.replying }()
		ok := b.relay.filter.allowClientRequest(request.Type)
		if ok && b.session != nil {
			b.session.Note(request.Type)
		}
		if ok {
			ok, _ = b.sandbox.SendRequest(request.Type, request.WantReply, request.Payload)
		}
		_ = request.Reply(ok, nil)
		return true
	})
	data.Wait()
	_ = b.sandbox.Close()
}

func (b *bridge) toClient() {
	for drained, requests := b.drained, b.sandbox.requests; drained != nil || requests != nil; {
		select {
		case request, ok := <-requests:
			if !ok {
				requests = nil
			} else {
				b.passToClient(request)
			}
		case <-drained:
			drained = nil
			for range len(requests) { // these came before the EOF
				b.passToClient(<-requests)
			}
			if !b.relay.link.Broken() && !b.truncated.Load() {
				_ = b.client.CloseWrite()
			}
		}
	}
	// A forward that was cut gets no EOF, which would make the stream look complete.
	if b.session != nil && !b.exited && b.relay.link.Broken() {
		b.relay.endWithLinkError()
		b.session.Fail(b.relay.client.EndMessage())
	} else if b.session != nil && !b.exited && b.truncated.Load() {
		b.session.Fail(session.StalledMessage)
	}
	b.awaitReply()
	_ = b.client.Close()
}

// awaitReply lets a reply that is on its way go first. Node's ssh2 misses an exit status that overtakes the reply to exec.
func (b *bridge) awaitReply() {
	select {
	case b.replying <- struct{}{}:
		<-b.replying
	case <-b.relay.client.Closed:
	}
}

func (b *bridge) passToClient(request *ssh.Request) {
	var barrier link.Barrier
	switch {
	case request.Type == link.BarrierRequest && ssh.Unmarshal(request.Payload, &barrier) == nil:
		for (b.stdout.Load() < barrier.Stdout || b.stderr.Load() < barrier.Stderr) && !session.IsClosed(b.drained) {
			select {
			case <-b.moved:
			case <-b.drained:
			case <-b.relay.client.Closed:
				return
			}
		}
	case allowSandboxRequest(request.Type) && !b.truncated.Load():
		b.exited = b.exited || isExit(request.Type)
		b.awaitReply()
		_, _ = b.client.SendRequest(request.Type, false, request.Payload)
	}
	_ = request.Reply(false, nil)
}

func (b *bridge) copyOutput(to io.Writer, from io.Reader, total *atomic.Uint64) {
	whole := copyStream(to, from, func(n int) {
		total.Add(uint64(n))
		select {
		case b.moved <- struct{}{}:
		default:
		}
	})
	if !whole {
		b.truncated.Store(true)
	}
}

// copyStream copies until from ends, and reports whether that was its EOF. It reads on when to has closed, so that the sender is not left blocked.
func copyStream(to io.Writer, from io.Reader, passed func(n int)) (whole bool) {
	return link.Pump(countingWriter{to, passed}, dataFirstReader{from}) == nil
}

// countingWriter ignores write errors.
type countingWriter struct {
	to     io.Writer
	passed func(n int)
}

func (c countingWriter) Write(p []byte) (int, error) {
	_, _ = c.to.Write(p)
	c.passed(len(p))
	return len(p), nil
}

// dataFirstReader drops an error that comes with data, which only means that the sender is gone; what it sent may still be queued.
type dataFirstReader struct{ from io.Reader }

func (d dataFirstReader) Read(p []byte) (int, error) {
	n, err := d.from.Read(p)
	if n > 0 {
		return n, nil
	}
	return 0, err
}
