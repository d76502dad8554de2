//go:build linux

package activity

import (
	"os"
	"slices"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/proc"
)

// agentLog is the output of the agent's server. The gateway asks that whether it works, since it is never quite still.
const agentLog = "/tmp/opencode-server.log"

// restartedLogs are the outputs of what Postern starts again after a sleep.
var restartedLogs = []string{agentLog, protocol.IDEDir + "/server.log", "/tmp/postern-postStartCommand.log", "/tmp/postern-postAttachCommand.log"}

// Processes returns a Usage without Bytes. The time of a process that has ended counts with the parent that collected it.
func Processes() (usage Usage) {
	for _, p := range proc.List() {
		usage.CPU += p.ChildrenCPU
		// A process without a parent came from outside, as the bridge of a pod's links does.
		if p.PID == os.Getpid() || p.Parent == 0 || p.PID == p.Session && p.Link("fd/1") == agentLog {
			continue
		}
		if usage.CPU += p.CPU; p.Running {
			usage.Running = append(usage.Running, p.PID)
		}
	}
	return usage
}

// Programs is for protocol.Activity. It gives no arguments, which may hold secrets.
func Programs() (names []string) {
	all, restarted := proc.Others(), map[int]bool{}
	for _, p := range all {
		restarted[p.Session] = restarted[p.Session] || slices.Contains(restartedLogs, p.Link("fd/1"))
	}
	for _, p := range all {
		isOurs := p.Parent == 0 || restarted[p.Session] || p.Link("exe") == protocol.SupervisorPath
		if !isOurs && !p.Interactive && !slices.Contains(names, p.Name) && len(names) < protocol.MaxPrograms {
			names = append(names, p.Name)
		}
	}
	return names
}
