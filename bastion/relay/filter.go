package relay

import (
	"sync/atomic"

	"github.com/postern-ssh/postern/bastion/session"
	"github.com/postern-ssh/postern/keys"
)

// filter decides what crosses the relay. Toward the sandbox, it applies a
// certificate's limits. Toward the client, it lets through only what the client
// asked for, since a sandbox may be hostile.
type filter struct {
	permits keys.Permits
	// What the client has asked for so far.
	agent          *atomic.Bool
	x11, listening atomic.Bool
}

// allowClientRequest covers global and channel requests alike.
func (f *filter) allowClientRequest(kind string) bool {
	grant := func(asked *atomic.Bool, permitted bool) bool {
		asked.Store(permitted)
		return permitted
	}
	switch kind {
	case "pty-req":
		return f.permits.PTY
	case session.AgentRequest:
		return grant(f.agent, f.permits.Agent)
	case "x11-req":
		return grant(&f.x11, f.permits.X11)
	case "tcpip-forward", "streamlocal-forward@openssh.com":
		return grant(&f.listening, f.permits.Forwarding)
	case "hostkeys-prove-00@openssh.com": // a sandbox must not answer for the gateway's host keys
		return false
	}
	return true
}

// allowClientChannel is for all types but "session". An unknown type counts as forwarding.
func (f *filter) allowClientChannel() bool { return f.permits.Forwarding }

func (f *filter) allowSandboxChannel(kind string) bool {
	switch kind {
	case "forwarded-tcpip", "forwarded-streamlocal@openssh.com":
		return f.listening.Load()
	case session.AgentChannel:
		return f.agent.Load()
	case "x11":
		return f.x11.Load()
	}
	return false
}

// allowSandboxRequest is for channel requests. None of these takes a reply.
func allowSandboxRequest(kind string) bool {
	return isExit(kind) || kind == session.EndOfWrite || kind == "xon-xoff"
}

func isExit(kind string) bool { return kind == "exit-status" || kind == "exit-signal" }
