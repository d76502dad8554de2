// Package console serves a login that names no repo. It is a Wish server, whose middleware is
// the menu and the commands. The gateway itself offers no shell, files or forwards.
//
// The bastion has authenticated the connection already, so the server never listens: it is given each session channel.
package console

import (
	"cmp"
	"context"
	"log/slog"

	"charm.land/ssh"
	"charm.land/wish/v2"
	gossh "golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/session"
)

// Config is what the console needs of the gateway.
type Config struct {
	Control *control.Control
	HostKey gossh.Signer
	Log     *slog.Logger
	// Address is the gateway's host:port as users should type it.
	Address  string
	Identity control.IdentityFile
}

// Serve returns when the connection has closed.
func Serve(client *session.Session, config Config) {
	// Wish runs the last middleware first.
	serve(client, config.HostKey, config.runCommand, config.showMenu, refuseFileTransfer, refuseWhenEnding)
}

func serve(client *session.Session, hostKey gossh.Signer, middleware ...wish.Middleware) {
	server, err := newServer(hostKey, middleware)
	if err != nil {
		client.End(err)
		_ = client.Conn.Close()
	}
	for requests, channels := client.Requests, client.Channels; channels != nil; {
		select {
		case request, ok := <-requests:
			if !ok {
				requests = nil
				break
			}
			client.NoteRequest(request)
			_ = request.Reply(request.Type == session.NoMoreSessions, nil)
		case open, ok := <-channels:
			if !ok {
				channels = nil
				break
			}
			switch open, admitted := client.Admit(open); {
			case err != nil || !admitted:
			case open.ChannelType() == "session":
				client.Go(open, func(open gossh.NewChannel) { serveChannel(server, client, open) })
			default:
				_ = open.Reject(gossh.Prohibited, "forwarding needs a workspace; log in as "+client.Actor.User+"+REPO")
			}
		}
	}
	<-client.Closed
}

func newServer(hostKey gossh.Signer, middleware []wish.Middleware) (*ssh.Server, error) {
	return wish.NewServer(wish.WithMiddleware(append(middleware, trackHandler)...), func(server *ssh.Server) error {
		server.AddHostKey(hostKey) // it is never used, but without one Wish writes a new key to the working directory
		server.SubsystemHandlers = map[string]ssh.SubsystemHandler{"default": ssh.SubsystemHandler(server.Handler)}
		server.PtyCallback = func(ctx ssh.Context, _ ssh.Pty) bool { return channelOf(ctx).client.Actor.Permits.PTY }
		server.PtyHandler = openTerminal
		server.SessionRequestCallback = func(s ssh.Session, kind string) bool {
			channelOf(s.Context()).start(kind)
			return true
		}
		return nil
	})
}

// serveChannel returns when the channel has closed and its handler has returned.
func serveChannel(server *ssh.Server, client *session.Session, open gossh.NewChannel) {
	accepted, requests, err := client.Accept(open)
	if err != nil {
		return
	}
	defer accepted.Activity.Leave()
	ctx, cancel := context.WithCancelCause(client.Life)
	c := &channel{
		client: client, accepted: accepted, stream: &signalChannel{Channel: accepted, cancel: cancel},
		cancel: cancel, env: map[string]string{},
	}
	filtered := make(chan *gossh.Request)
	go c.filterRequests(requests, filtered)
	ssh.DefaultSessionHandler(server, client.Conn, acceptedChannel{open, c.stream, filtered}, newContext(ctx, c))
	cancel(session.ErrDisconnected)
	c.handler.Wait()
}

// commandLine is what the session runs. The command package splits it: Wish's Command takes a line with an unclosed quote for a valid one.
func commandLine(s ssh.Session) string {
	return cmp.Or(channelOf(s.Context()).client.Actor.Permits.ForceCommand, s.RawCommand())
}
