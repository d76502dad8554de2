package relay

import (
	"sync/atomic"
	"testing"

	"github.com/postern-ssh/postern/bastion/session"
	"github.com/postern-ssh/postern/keys"
)

func TestSandboxGetsOnlyWhatTheClientOffered(t *testing.T) {
	for request, channel := range map[string]string{session.AgentRequest: session.AgentChannel, "x11-req": "x11", "tcpip-forward": "forwarded-tcpip"} {
		for _, permits := range []keys.Permits{{}, keys.AllPermits()} {
			f := filter{permits: permits, agent: new(atomic.Bool)}
			before := f.allowSandboxChannel(channel)
			f.allowClientRequest(request)
			if before || f.allowSandboxChannel(channel) != permits.PTY || f.allowSandboxChannel("session") || f.allowSandboxChannel("direct-tcpip") {
				t.Errorf("%s with %+v: wrong verdict", channel, permits)
			}
		}
	}
}
