//go:build linux

package process

import (
	"net"
	"runtime"

	"golang.org/x/sys/unix"
)

// Peer is the process at the other end of a Unix socket. Its Pid is 0 if that is unknown.
func Peer(conn net.Conn) (peer unix.Ucred) {
	if raw, err := conn.(*net.UnixConn).SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if found, err := unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err == nil {
				peer = *found
			}
		})
	}
	return peer
}

// seeEveryUser lets this goroutine list the descriptors of other users' processes, such as root's, until it calls done.
// Only a machine's supervisor holds the capability for that.
func seeEveryUser() (done func()) {
	const capability = 1 << unix.CAP_DAC_READ_SEARCH
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var before [2]unix.CapUserData
	runtime.LockOSThread()
	if unix.Capget(&header, &before[0]) != nil || before[0].Permitted&capability == 0 {
		return runtime.UnlockOSThread
	}
	raised := before
	raised[0].Effective |= capability
	_ = unix.Capset(&header, &raised[0])
	return func() {
		if unix.Capset(&header, &before[0]) == nil { // or else the thread ends with this goroutine
			runtime.UnlockOSThread()
		}
	}
}
