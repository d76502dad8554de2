package bastion

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/metrics"
	"github.com/postern-ssh/postern/bastion/session"
	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/backlog"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/link"
)

// OpenSSH's client sends eow@openssh.com only to a server whose banner starts like this. Without it,
// `ssh host yes | head -1` never ends. Without a version, Node's ssh2 and libssh refuse Unix forwards.
// Paramiko takes a version that starts with 1 for an old one.
const banner = "SSH-2.0-OpenSSH_9.9_compatible Postern"

const (
	// maxAuthTries bounds refused signatures; x/crypto allows as many refused offers of a key on top.
	maxAuthTries = 10
	// silenceTimeout is for a connection that sends nothing at all, where no person can be typing yet.
	silenceTimeout = 10 * time.Second
)

// handshake authenticates one connection.
type handshake struct {
	server *Server
	conn   *clientConn
	tunnel *control.Tunnel // nil unless it came through one

	attempts    attempts
	outageShown bool // the client has been told that the gateway cannot check keys
}

// run returns a session that is not started yet.
func (h *handshake) run(ctx context.Context) (*session.Session, error) {
	s := h.server
	ctx, cancel := context.WithTimeout(ctx, s.LoginTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = h.conn.socket.Close() })()
	defer time.AfterFunc(silenceTimeout, func() {
		if !h.conn.hasRead.Load() {
			cancel()
		}
	}).Stop()

	client := &session.Session{LastRead: h.conn.lastRead, DeadAfter: s.DeadAfter, Drain: s.Drain}
	config := &ssh.ServerConfig{
		Config:                  modernAlgorithms(),
		ServerVersion:           banner,
		PublicKeyAuthAlgorithms: keys.SignatureAlgorithms,
		MaxAuthTries:            maxAuthTries,
		AuthLogCallback:         h.attempts.ended,
		// This is asked about keys that the client only names, so it decides nothing about identity.
		PublicKeyCallback: func(meta ssh.ConnMetadata, key ssh.PublicKey) (*ssh.Permissions, error) {
			if _, err := h.authenticate(meta, key); err != nil {
				return nil, err
			}
			if cert, ok := key.(*ssh.Certificate); ok {
				return &ssh.Permissions{CriticalOptions: cert.CriticalOptions}, nil // x/crypto enforces source-address
			}
			return nil, nil
		},
		VerifiedPublicKeyCallback: func(meta ssh.ConnMetadata, key ssh.PublicKey, permissions *ssh.Permissions, _ string) (_ *ssh.Permissions, err error) {
			client.Actor, err = h.authenticate(meta, key)
			return permissions, err
		},
	}
	config.AddHostKey(s.HostKey)
	var err error
	meter := backlog.NewMeter(h.transport(s.Metrics.SSH.Conn(h.conn), config))
	client.Conn, client.Channels, client.Requests, err = ssh.NewServerConn(meter, config)
	if err == nil {
		user := client.Actor.User
		client.Metered = s.unread.Charge(user, client.Conn.Conn, meter, func() {
			s.Log.Warn("closing stalled channels: the user's sandboxes leave too much input unread", "user", user, "client", h.conn.RemoteAddr().String())
		})
		client.Conn.Conn = client.Metered
	}
	return client, err
}

func (h *handshake) authenticate(meta ssh.ConnMetadata, key ssh.PublicKey) (control.Actor, error) {
	name, _ := target.Parse(meta.User()) // an invalid user is empty, and so unknown
	h.attempts.offer(meta, key)
	if h.tunnel != nil && h.tunnel.User != name.User {
		return control.Actor{}, errors.New("the tunnel belongs to another user")
	}
	actor, err := h.server.Control.Auth.ByKey(name.User, key)
	if fault.KindOf(err) == fault.Unavailable && !h.outageShown { // or the client would blame its key
		h.outageShown = true
		return actor, &ssh.BannerError{Err: err, Message: "postern: " + fault.Message(err) + "\n"}
	}
	return actor, err
}

// transport prepares conn, which wraps h.conn, for x/crypto. It fits config's ciphers and host keys to the client.
func (h *handshake) transport(conn net.Conn, config *ssh.ServerConfig) net.Conn {
	began := time.Now()
	conn, offer := peekKexInit(conn, config.ServerVersion, kexInitTimeout)
	if h.tunnel == nil && time.Since(began) < nearbyRoundTrip {
		offer.preferGCM(config)
	}
	offer.addFallbackHostKey(config, h.server.HostKey)
	return link.Batched(conn)
}

// logRefusal keeps port scans and health checks, which offer no key, out of the ordinary log.
func (h *handshake) logRefusal(err error) {
	s, reasons := h.server, h.attempts.reasons()
	level, result, address := slog.LevelDebug, metrics.Abandoned, h.conn.RemoteAddr().String()
	if len(reasons) > 0 {
		level, result, err = slog.LevelInfo, metrics.Refused, errors.New(strings.Join(reasons, "; "))
		s.Control.Auth.RecordRefusal(h.attempts.user, address, reasons...)
	} else if h.attempts.user != "" {
		s.Control.Auth.RecordRefusal(h.attempts.user, address, "the client offered no key")
	}
	s.Metrics.Login(result, time.Since(h.conn.opened))
	s.Log.Log(context.Background(), level, "login refused", "user", h.attempts.user, "client", address, "error", plain.Clip(err.Error(), 1000))
}
