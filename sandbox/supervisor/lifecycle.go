//go:build linux

package supervisor

import (
	"encoding/json"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/activity"
	"github.com/postern-ssh/postern/sandbox/supervisor/linkserver"
)

const (
	// stopGrace is how long a process gets to save its state. Each driver waits for more than twice as long.
	stopGrace = 4 * time.Second
	// stopDelay is how long after the gateway has announced a stop that may come.
	stopDelay = 30 * time.Second
)

// lifecycleService has a link of its own, since a login's link carries whatever requests its client sends.
func (s *supervisor) lifecycleService() *linkserver.Service {
	return &linkserver.Service{Requests: map[string]func(*ssh.Request) (bool, []byte){
		protocol.ActivityRequest: func(*ssh.Request) (bool, []byte) {
			reply, _ := json.Marshal(protocol.Activity{Quiet: s.activity.Quiet(), Programs: activity.Programs()})
			return true, reply
		},
		protocol.StoppingRequest: func(*ssh.Request) (bool, []byte) { //nolint:unparam // every handler has this type
			s.server.Reaper.HoldStreams(stopDelay)
			return true, nil
		},
	}}
}

func (s *supervisor) usage() activity.Usage {
	usage := activity.Processes()
	usage.Bytes = s.egress.traffic.Bytes()
	return usage
}

// stop ends the sessions, and then all processes.
func (s *supervisor) stop() {
	s.server.Reaper.HoldStreams(stopDelay)
	s.sessions.closeAll()
	s.server.Reaper.EndAll(stopGrace)
}
