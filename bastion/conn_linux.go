package bastion

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// quickAck sends a pending ACK now. The kernel forgets the option again, so each read needs it.
func quickAck(conn net.Conn) {
	if socket, ok := conn.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) })
		}
	}
}
