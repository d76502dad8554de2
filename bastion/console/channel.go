package console

import (
	"context"
	"sync"

	gossh "golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/session"
	"github.com/postern-ssh/postern/internal/plain"
)

// channel is the state of one session channel.
type channel struct {
	client   *session.Session
	accepted *session.Channel
	stream   *signalChannel // accepted, as Wish gets it
	cancel   context.CancelCauseFunc
	handler  sync.WaitGroup // Wish does not wait for the handler that it starts

	// These are written while a request is handled, and no more once the handler has started.
	startedBy string            // "shell", "exec" or "subsystem"
	terminal  *terminal         // nil without a pty
	env       map[string]string // NO_COLOR and COLORTERM
}

// start is called just before Wish starts the handler.
func (c *channel) start(kind string) {
	c.startedBy = kind
	c.accepted.Note(kind)
	c.handler.Add(1)
}

// filterRequests answers the requests that Wish would get wrong, and passes on the rest.
func (c *channel) filterRequests(requests <-chan *gossh.Request, toWish chan<- *gossh.Request) {
	defer close(toWish)
	for request := range requests {
		if ok, handled := c.handle(request); handled {
			_ = request.Reply(ok, nil)
			continue
		}
		toWish <- request
		// Replies must go in order. Wish ignores this request, but takes it only when it has finished the last.
		toWish <- &gossh.Request{Type: "barrier"}
	}
}

func (c *channel) handle(request *gossh.Request) (ok, handled bool) {
	started := c.startedBy != ""
	switch request.Type {
	case "env": // Wish would keep any number of them
		return !started && c.setEnv(request.Payload), true
	case session.AgentRequest: // Wish would grant it whatever the certificate says
		if ok = !started && c.client.Actor.Permits.Agent; ok {
			c.client.AgentOffered.Store(true)
		}
		return ok, true
	case "signal", session.EndOfWrite: // Wish never replies to the one, and does not know the other
		return started && c.stream.handle(request), true
	case "exec", "subsystem": // Wish would take a malformed one for an empty command
		return false, gossh.Unmarshal(request.Payload, new(struct{ Text string })) != nil
	case "shell": // Wish would take a payload for a command
		request.Payload = nil
	}
	return false, false
}

// setEnv keeps the two variables that the gateway has a use for.
func (c *channel) setEnv(payload []byte) bool {
	var variable struct{ Name, Value string }
	if gossh.Unmarshal(payload, &variable) != nil || variable.Name != "NO_COLOR" && variable.Name != "COLORTERM" {
		return false
	}
	c.env[variable.Name] = plain.Clip(variable.Value, maxTermValue)
	return true
}

// acceptedChannel gives Wish a channel that is accepted already.
type acceptedChannel struct {
	gossh.NewChannel
	channel  gossh.Channel
	requests <-chan *gossh.Request
}

func (a acceptedChannel) Accept() (gossh.Channel, <-chan *gossh.Request, error) {
	return a.channel, a.requests, nil
}
