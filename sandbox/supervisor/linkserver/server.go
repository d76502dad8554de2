// Package linkserver is the supervisor's end of links. It answers NSSH1, gives the connection
// to a gliderlabs/ssh server, and serves nothing until it has accepted the link's hello.
package linkserver

import (
	"bytes"
	"context"
	"errors"
	"net"
	"time"

	gliderssh "github.com/gliderlabs/ssh"
	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// A Service is what one kind of link offers, by channel type and by type of global request.
// All else is refused. Handlers may still be called just after the link has ended.
type Service struct {
	// Channels each run on a goroutine of their own, with no order between them and Requests.
	// So the gateway waits for a request's reply before it opens a channel that depends on it.
	Channels map[string]func(ssh.NewChannel)
	// Requests run one at a time, and are answered in the order in which they came.
	Requests map[string]func(*ssh.Request) (ok bool, reply []byte)
}

// A HelloFunc selects the service for a link, or refuses the link with an error that the gateway sees.
// It must open no channel: the gateway reads none until it has the reply.
type HelloFunc func(ssh.Conn, protocol.Hello) (*Service, error)

// A Server accepts links from one gateway.
type Server struct {
	verifier   *keys.Verifier
	hostKey    ssh.Signer
	gatewayKey []byte
}

// New admits only the gateway that side names. skew bounds the age of its NSSH1 line.
func New(side keys.Side, skew time.Duration) *Server {
	return &Server{keys.NewVerifier(side, skew), side.HostKey(), side.Gateway}
}

// Accept answers link.Open, and closes transport if that fails. It returns once the hello has been
// answered, and the link is then served until it ends. services are all that hello may select.
// ctx bounds only the handshake, and hello never runs after Accept has returned.
func (s *Server) Accept(ctx context.Context, transport net.Conn, hello HelloFunc, services ...*Service) (ssh.Conn, error) {
	r := newRouter(hello)
	err := link.Handshake(ctx, transport, func(wire net.Conn) error {
		if err := s.verifier.Answer(wire, time.Now()); err != nil {
			return err
		}
		server := s.sshServer(r, services)
		go func() {
			server.HandleConn(fixedDeadline{wire})
			r.fail(errors.New("the link ended before its hello"))
		}()
		return <-r.result
	})
	if err != nil {
		return nil, err
	}
	return r.conn, nil
}

// sshServer is for one link, since the handlers hold that link's state. None of the library's own
// handlers is used: they rewrite newlines, drop half-close and lack exit-signal.
func (s *Server) sshServer(r *router, services []*Service) *gliderssh.Server {
	server := &gliderssh.Server{
		HostSigners: []gliderssh.Signer{s.hostKey},
		// Without this handler the library admits everyone, whatever ServerConfigCallback returns.
		PublicKeyHandler: func(_ gliderssh.Context, key gliderssh.PublicKey) bool {
			return bytes.Equal(key.Marshal(), s.gatewayKey)
		},
		// The library changes the config that it is given, so each call makes a new one.
		ServerConfigCallback:     func(gliderssh.Context) *ssh.ServerConfig { return &ssh.ServerConfig{Config: link.Algorithms()} },
		ConnectionFailedCallback: func(_ net.Conn, err error) { r.fail(err) },

		ChannelHandlers: map[string]gliderssh.ChannelHandler{"default": r.channel(nil, nil)},
		RequestHandlers: map[string]gliderssh.RequestHandler{"default": r.request(nil, nil), protocol.HelloRequest: r.answerHello},
	}
	for _, service := range services {
		for name, handle := range service.Channels {
			server.ChannelHandlers[name] = r.channel(service, handle)
		}
		for name, handle := range service.Requests {
			server.RequestHandlers[name] = r.request(service, handle)
		}
	}
	return server
}

// fixedDeadline ignores SetDeadline, which the library calls before every read and write.
// That would cost time on each packet, and clear a deadline that Accept's caller has set.
type fixedDeadline struct{ net.Conn }

func (fixedDeadline) SetDeadline(time.Time) error { return nil }
