//go:build linux

package supervisor

import (
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
)

// allowTransfer gives a snapshot's tasks root's rights over a machine's files. They start no other program.
// Where the policy turns root off, nothing is restored with those rights.
func (s *supervisor) allowTransfer(cmd reaper.Command) reaper.Command {
	switch task, settings := cmd.Args[len(cmd.Args)-1], s.settings.Load(); {
	case task == protocol.PackTask:
		cmd.Capabilities = []uintptr{unix.CAP_DAC_OVERRIDE}
	case task == protocol.UnpackTask && settings != nil && !settings.noRoot:
		cmd.Capabilities = []uintptr{unix.CAP_DAC_OVERRIDE, unix.CAP_CHOWN, unix.CAP_FOWNER, unix.CAP_FSETID, unix.CAP_SETFCAP}
	}
	return cmd
}
