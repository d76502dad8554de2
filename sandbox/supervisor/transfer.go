//go:build linux

package supervisor

import (
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
)

// allowTransfer gives a snapshot's tasks root's rights over a machine's files. They start no other program.
func (s *supervisor) allowTransfer(cmd reaper.Command) reaper.Command {
	switch cmd.Args[len(cmd.Args)-1] {
	case protocol.PackTask:
		cmd.Capabilities = []uintptr{unix.CAP_DAC_OVERRIDE}
	case protocol.UnpackTask:
		cmd.Capabilities = []uintptr{unix.CAP_DAC_OVERRIDE, unix.CAP_CHOWN, unix.CAP_FOWNER, unix.CAP_FSETID, unix.CAP_SETFCAP}
	}
	return cmd
}
