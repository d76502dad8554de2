package workspace

import (
	"context"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/repo"
)

// Client returns an SSH client on a session's link, which is closed when ctx ends.
func Client(ctx context.Context, conn *link.Conn) *ssh.Client {
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	return ssh.NewClient(conn, conn.Channels, conn.Requests)
}

// LendAgent lets a session that has not started yet use the visitor's agent, if they have one.
func (v Visitor) LendAgent(ctx context.Context, client *ssh.Client, session *ssh.Session) {
	if v.Agent == nil {
		return
	}
	trial, err := v.Agent(ctx)
	if err != nil {
		return
	}
	_ = trial.Close()
	requests := client.HandleChannelOpen("auth-agent@openssh.com")
	// A shell may hold several connections at once, as nested ssh does.
	for range 8 {
		go lendAgent(ctx, requests, v.Agent)
	}
	_, _ = session.SendRequest("auth-agent-req@openssh.com", true, nil)
}

// lendAgent serves one connection at a time, which is all that git needs.
func lendAgent(ctx context.Context, requests <-chan ssh.NewChannel, open repo.Agent) {
	for request := range requests {
		forwarded, err := open(ctx)
		if err != nil {
			_ = request.Reject(ssh.ConnectionFailed, "no agent is forwarded")
			continue
		}
		channel, channelRequests, err := request.Accept()
		if err != nil {
			_ = forwarded.Close()
			continue
		}
		go ssh.DiscardRequests(channelRequests)
		stop := context.AfterFunc(ctx, func() { _ = forwarded.Close() })
		link.Splice(channel, forwarded)
		stop()
	}
}
