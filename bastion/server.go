// Package bastion is the SSH front door. It authenticates a client, reads the
// target from the user name, and then relays to a sandbox or runs commands.
package bastion

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/accept"
	"github.com/postern-ssh/postern/bastion/command"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/drain"
	"github.com/postern-ssh/postern/bastion/metrics"
	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

// OpenSSH's client sends eow@openssh.com only to a server whose banner starts like this. Without it,
// `ssh host yes | head -1` never ends. Without a version, Node's ssh2 and libssh refuse Unix forwards.
// Paramiko takes a version that starts with 1 for an old one.
const banner = "SSH-2.0-OpenSSH_9.9_compatible Postern"

const (
	// maxAuthTries bounds refused signatures; x/crypto allows as many refused offers of a key on top.
	maxAuthTries = 10
	// silenceTimeout is for a connection that sends nothing at all; no person is to be waited for yet.
	silenceTimeout = 10 * time.Second
)

// Server is configured by its fields before Serve.
type Server struct {
	Control *control.Control
	HostKey ssh.Signer
	Metrics *metrics.Metrics
	Log     *slog.Logger
	// PublicAddress is the host:port that users type. If empty, it is the one each client connected to.
	PublicAddress string
	// Identity goes into the command lines that its user is shown.
	Identity command.Identity
	// LoginTimeout bounds the time from connecting to being authenticated.
	LoginTimeout time.Duration
	// DeadAfter is how long a client may leave keepalives unanswered.
	DeadAfter time.Duration
	// Drain refuses what is new, and knows what is under way, once the gateway is stopping.
	Drain *drain.Drain

	admission admission
}

// Serve accepts clients until ctx ends. It then tells them so, and returns when they are gone.
func (s *Server) Serve(ctx context.Context, listener net.Listener) {
	var clients sync.WaitGroup
	defer clients.Wait()
	life, shutdown := context.WithCancelCause(context.WithoutCancel(ctx))
	defer shutdown(workspace.ErrShutdown)
	accept.Each(ctx, listener, s.Log, func(conn net.Conn) {
		admitted := s.admission.admit(conn)
		clients.Go(func() {
			c, err := s.handshake(life, conn, nil)
			admitted()
			s.finish(life, c, err)
		})
	})
}

// finish serves the client, unless its handshake ended with err.
func (s *Server) finish(ctx context.Context, c *client, err error) {
	if err != nil {
		s.logRefusal(c, err)
		return
	}
	s.Metrics.Login(metrics.Accepted, time.Since(c.wire.opened))
	defer s.Metrics.Session()()
	c.serve(ctx)
}

func (s *Server) handshake(ctx context.Context, conn net.Conn, tunnel *control.Tunnel) (*client, error) {
	c := &client{server: s, wire: newWire(conn), tunnel: tunnel}
	ctx, cancel := context.WithTimeout(ctx, s.LoginTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	defer time.AfterFunc(silenceTimeout, func() {
		if !c.wire.spoke.Load() {
			cancel()
		}
	}).Stop()

	excused := false
	authenticate := func(meta ssh.ConnMetadata, key ssh.PublicKey) (control.Actor, error) {
		name, _ := target.Parse(meta.User()) // an invalid user is empty, and so unknown
		c.claimed = cmp.Or(name.User, "an invalid name")
		if tunnel != nil && tunnel.User != name.User {
			return control.Actor{}, errors.New("the tunnel is another user's")
		}
		actor, err := s.Control.Authenticate(name.User, key)
		if fault.KindOf(err) == fault.Unavailable && !excused { // or the client would blame its key
			excused = true
			return actor, &ssh.BannerError{Err: err, Message: "postern: " + fault.Message(err) + "\n"}
		}
		return actor, err
	}
	config := &ssh.ServerConfig{
		Config:                  modernAlgorithms(),
		ServerVersion:           banner,
		PublicKeyAuthAlgorithms: keys.SignatureAlgorithms,
		MaxAuthTries:            maxAuthTries,
		// This is asked about keys that the client only names, so it decides nothing about identity.
		PublicKeyCallback: func(meta ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			if _, err := authenticate(meta, key); err != nil {
				return nil, err
			}
			if cert, ok := key.(*ssh.Certificate); ok {
				return &ssh.Permissions{CriticalOptions: cert.CriticalOptions}, nil // x/crypto enforces source-address
			}
			return nil, nil
		},
		VerifiedPublicKeyCallback: func(meta ssh.ConnMetadata, key ssh.PublicKey, permissions *ssh.Permissions, _ string) (_ *ssh.Permissions, err error) {
			c.actor, err = authenticate(meta, key)
			return permissions, err
		},
	}
	config.AddHostKey(s.HostKey)
	var err error
	c.conn, c.channels, c.requests, err = ssh.NewServerConn(c.transport(s.Metrics.SSH.Conn(c.wire), config), config)
	return c, err
}

// modernAlgorithms has no SHA-1, no CBC, and no finite-field exchange, whose
// cost an unauthenticated client could put on the gateway.
func modernAlgorithms() ssh.Config {
	return ssh.Config{
		KeyExchanges: []string{
			ssh.KeyExchangeMLKEM768X25519, ssh.KeyExchangeCurve25519,
			ssh.KeyExchangeECDHP256, ssh.KeyExchangeECDHP384, ssh.KeyExchangeECDHP521,
		},
		Ciphers: []string{
			ssh.CipherAES128GCM, ssh.CipherAES256GCM, ssh.CipherChaCha20Poly1305,
			ssh.CipherAES128CTR, ssh.CipherAES192CTR, ssh.CipherAES256CTR,
		},
		MACs: []string{ssh.HMACSHA256ETM, ssh.HMACSHA512ETM, ssh.HMACSHA256, ssh.HMACSHA512},
	}
}

// logRefusal keeps port scans and health checks, which offer no key, out of the ordinary log.
func (s *Server) logRefusal(c *client, err error) {
	level, result, address := slog.LevelDebug, metrics.Abandoned, c.wire.RemoteAddr().String()
	if c.claimed != "" {
		level, result = slog.LevelInfo, metrics.Refused
		s.Control.RefuseLogin(c.claimed, address)
	}
	if attempts, ok := errors.AsType[*ssh.ServerAuthError](err); ok { // every client starts with the method "none"
		attempts.Errors = slices.DeleteFunc(attempts.Errors, func(err error) bool { return errors.Is(err, ssh.ErrNoAuth) })
	}
	s.Metrics.Login(result, time.Since(c.wire.opened))
	s.Log.Log(context.Background(), level, "login refused", "user", c.claimed, "client", address, "error", plain.Clip(err.Error(), 500))
}
