package relay

import (
	"errors"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/session"
	"github.com/postern-ssh/postern/internal/plain"
)

func (r *relay) openInSandbox(open ssh.NewChannel) {
	if open.ChannelType() == "session" {
		r.openSession(open)
		return
	}
	if !r.filter.allowClientChannel() {
		_ = open.Reject(ssh.Prohibited, "your certificate does not permit forwarding")
		return
	}
	select {
	case <-r.ready:
	case <-r.client.Life.Done():
	}
	if r.client.Life.Err() != nil {
		_ = open.Reject(ssh.ConnectionFailed, plain.Line(r.client.EndMessage()))
	} else if inSandbox, inClient, ok := openPair(open, r.link); ok {
		r.newBridge(inClient, inSandbox, nil).run()
	}
}

func (r *relay) openInClient(open ssh.NewChannel) {
	if !r.filter.allowSandboxChannel(open.ChannelType()) {
		_ = open.Reject(ssh.Prohibited, "the client did not ask for this type of channel")
	} else if inClient, inSandbox, ok := openPair(open, r.client.Conn); ok {
		r.newBridge(inClient, inSandbox, nil).run()
	}
}

// openPair opens the same channel on the far connection, and gives open the far end's answer.
func openPair(open ssh.NewChannel, to ssh.Conn) (far, near endpoint, ok bool) {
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
		far.discard()
	}
	return far, near, err == nil
}

// openSession accepts the channel before there is a sandbox, since it is the
// only place to show progress and errors. One byte on stdout would break scp,
// rsync and IDEs, so they all go to stderr.
func (r *relay) openSession(open ssh.NewChannel) {
	channel, requests, err := r.client.Accept(open)
	if err != nil {
		return
	}
	defer channel.Activity.Leave()
	inClient := endpoint{Channel: channel, requests: requests}
	if channel.Activity != nil && !r.holdSession(channel, &inClient) {
		inClient.discard()
		return
	}
	message := session.ShutdownMessage
	if channel.Activity != nil && r.isReady() && (r.client.Life.Err() == nil || session.IsClosed(r.client.Closed)) {
		var inSandbox endpoint
		if inSandbox.Channel, inSandbox.requests, err = r.link.OpenChannel(open.ChannelType(), open.ExtraData()); err == nil {
			r.newBridge(inClient, inSandbox, channel).run()
			return
		} else if r.link.Broken() {
			r.endWithLinkError()
		} else {
			message = "postern: " + err.Error()
		}
	}
	if r.client.Life.Err() != nil {
		message = r.client.EndMessage()
	}
	// A client shows stderr and a status only for a command that it believes has started.
	inClient.eachRequest(func(request *ssh.Request) bool {
		channel.Note(request.Type)
		_ = request.Reply(true, nil)
		return !session.IsStart(request.Type)
	})
	channel.Fail(message)
	inClient.discard()
}
