// Package bastion is the gateway's SSH server. It authenticates a client and reads what it asks for
// from the user name. A login with a repo then goes to package relay, and one without to package console.
package bastion

import (
	"cmp"
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/accept"
	"github.com/postern-ssh/postern/bastion/console"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/drain"
	"github.com/postern-ssh/postern/bastion/metrics"
	"github.com/postern-ssh/postern/bastion/relay"
	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/backlog"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

// Server is configured by its fields before Serve.
type Server struct {
	Control *control.Control
	HostKey ssh.Signer
	Metrics *metrics.Metrics
	Log     *slog.Logger
	// PublicAddress is the host:port that users type. If empty, it is the one each client connected to.
	PublicAddress string
	// Identity is a key file on this machine. The ssh commands that its owner is shown name it.
	Identity control.IdentityFile
	// LoginTimeout bounds the time from connecting to being authenticated.
	LoginTimeout time.Duration
	// DeadAfter is how long a client may leave keepalives unanswered.
	DeadAfter time.Duration
	// Drain refuses what is new, and knows what is under way, once the gateway is stopping.
	Drain *drain.Drain

	pending pendingConns
	unread  backlog.Budgets // what each user's clients have sent
}

// Serve accepts clients until ctx ends. It then tells them that the gateway is stopping, and returns when they are gone.
func (s *Server) Serve(ctx context.Context, listener net.Listener) {
	var clients sync.WaitGroup
	defer clients.Wait()
	life, shutdown := context.WithCancelCause(context.WithoutCancel(ctx))
	defer shutdown(workspace.ErrShutdown)
	accept.Each(ctx, listener, s.Log, func(conn net.Conn) {
		handshakeDone := s.pending.add(conn)
		clients.Go(func() { s.serveConn(life, conn, nil, handshakeDone) })
	})
}

// ServeTunnel serves the one SSH connection that a tunnel carries, and returns when that has ended.
// Tunnels have their own limits, so they do not count as pending.
func (s *Server) ServeTunnel(tunnel *control.Tunnel, conn net.Conn) {
	s.serveConn(tunnel.Life, conn, tunnel, func() {})
}

// serveConn follows one connection from its first byte to its end. tunnel may be nil.
func (s *Server) serveConn(ctx context.Context, conn net.Conn, tunnel *control.Tunnel, handshakeDone func()) {
	h := &handshake{server: s, conn: newClientConn(conn), tunnel: tunnel}
	client, err := h.run(ctx)
	handshakeDone()
	if err != nil {
		h.logRefusal(err)
		return
	}
	s.Metrics.Login(metrics.Accepted, time.Since(h.conn.opened))
	defer s.Metrics.Session()()
	client.Start(ctx)

	address := client.Conn.RemoteAddr().String()
	name, nameErr := target.Parse(client.Conn.User())
	if tunnel != nil && nameErr == nil {
		name.Workspace, nameErr = tunnel.Destination(client.Actor, name.Workspace)
	}
	client.Actor, err = s.Control.Sessions.Open(client.Life, client.Actor, address, client.End)
	if err := cmp.Or(err, nameErr, s.Drain.Err()); err != nil {
		client.End(err)
	}
	log := s.Log.With("user", client.Actor.User, "target", name.Workspace.String(), "client", address)
	log.Info("session opened", "key", client.Actor.Fingerprint)
	if name.Repo == "" && client.Life.Err() == nil {
		public := cmp.Or(s.PublicAddress, client.Conn.LocalAddr().String())
		console.Serve(client, console.Config{Control: s.Control, HostKey: s.HostKey, Log: s.Log, Address: public, Identity: s.Identity.At(public)})
	} else {
		relay.Serve(client, s.Control.Workspaces, name.Workspace) // which also tells a refused login why
	}
	log.Info("session closed", "reason", context.Cause(client.Life).Error(), "lasted", time.Since(h.conn.opened))
}
