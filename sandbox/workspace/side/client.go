package side

import (
	"context"

	"golang.org/x/crypto/ssh"
	sshagent "golang.org/x/crypto/ssh/agent"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/repo"
)

const agentChannel = "auth-agent@openssh.com"

// Client returns an SSH client on a session's link, which is closed when ctx ends.
func Client(ctx context.Context, conn *link.Conn) *ssh.Client {
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	return ssh.NewClient(conn, conn.Channels, conn.Requests)
}

// ForwardAgent lets a session that has not started yet use a user's SSH agent, if they have one.
func ForwardAgent(ctx context.Context, open repo.Agent, client *ssh.Client, session *ssh.Session) {
	if open == nil {
		return
	}
	trial, err := open(ctx)
	if err != nil {
		return
	}
	_ = trial.Close()
	requests := client.HandleChannelOpen(agentChannel)
	// A shell may hold several connections at once, as nested ssh does.
	for range 8 {
		go forwardAgent(ctx, requests, open)
	}
	_ = sshagent.RequestAgentForwarding(session)
}

// forwardAgent serves one connection at a time, which is all that git needs.
func forwardAgent(ctx context.Context, requests <-chan ssh.NewChannel, open repo.Agent) {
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
