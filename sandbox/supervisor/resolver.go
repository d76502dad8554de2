//go:build linux

package supervisor

import (
	"context"
	"log/slog"
	"net"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/supervisor/ownhost"
)

// serveOwnNames listens where every sandbox's resolv.conf points.
func serveOwnNames(ctx context.Context, log *slog.Logger) {
	// A user's own DNS server can share the port in the same way.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1) })
	}}
	socket, err := config.ListenPacket(ctx, "udp", "127.0.0.1:53")
	if err != nil {
		log.Debug("names under .localhost will not resolve", "error", err)
		return
	}
	go func() { ownhost.This().ServeDNS(socket) }()
}
