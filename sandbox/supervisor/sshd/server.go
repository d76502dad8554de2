//go:build linux

// Package sshd has the handlers for a login's channels and requests, which behave as
// OpenSSH's sshd does: sessions, terminals, and TCP, Unix-socket, agent and X11 forwarding.
//
// x/crypto reads a connection on one goroutine, which stops when any channel's queue of
// requests is full. So each queue has a loop here that never waits for a process or a socket.
package sshd

import (
	"context"
	"log/slog"
	"net"

	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
)

// An Account is the user that a login's processes see. It selects no uid: they have the supervisor's.
type Account struct{ Name, Home, Shell string }

// A Server holds what all connections to a sandbox share.
type Server struct {
	Reaper *reaper.Reaper
	Dir    string   // where shells, commands and SFTP start
	SFTP   []string // argv of the SFTP subsystem's process; argv[0] is its path
	Screen []string // likewise for screen.Serve; without it there are no named terminals
	// ConfineScreen, if set, may wrap that command.
	ConfineScreen func(reaper.Command) reaper.Command

	// Dial reaches a forward's destination when it is not the sandbox's own loopback. The context
	// bounds only the dialing. Half-close needs a CloseWrite method on the result, and an error's
	// text is shown to the client. When Dial is nil, such forwards are refused.
	Dial func(ctx context.Context, host string, port int) (net.Conn, error)

	Log *slog.Logger

	named namedTerminals
}

// A Login is what the gateway knows about one connection.
type Login struct {
	Account Account

	// Env returns the base environment. It is called at each process start.
	Env func() []string

	// Confine, if set, may wrap each command just before it starts.
	Confine func(reaper.Command) reaper.Command

	// Repair, if set, is a line of advice for a shell that cannot start.
	Repair string

	// Client and Server are host:port as the gateway sees them.
	Client, Server string

	// ClientVersion is the banner of the user's own client, such as "SSH-2.0-OpenSSH_9.2".
	// When it is empty, the client gets the treatment that is safe for all.
	ClientVersion string

	// ForceCommand, from a certificate, runs in place of any shell, command or subsystem.
	ForceCommand string
}
