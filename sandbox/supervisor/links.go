//go:build linux

package supervisor

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"os"
	"runtime"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/linkserver"
	"github.com/postern-ssh/postern/sandbox/supervisor/ports"
	"github.com/postern-ssh/postern/sandbox/supervisor/sshd"
)

// serveLink returns when the link has ended. Its hello makes it the control link, a link for browsers or for the lifecycle, or a login.
func (s *supervisor) serveLink(ctx context.Context, transport net.Conn, handshakeDone func()) {
	login := s.server.NewConnection()
	loginService, webService, lifecycleService := login.Service(), ports.NewService(), s.lifecycleService()
	var control bool
	conn, err := s.links.Accept(ctx, transport, func(conn ssh.Conn, hello protocol.Hello) (*linkserver.Service, error) {
		switch session := hello.Session; {
		case hello.Control != nil:
			control = true
			s.setUp(*hello.Control)
			return new(linkserver.Service), nil // on this link, only the supervisor opens channels
		case session == nil:
			return nil, errors.New("this supervisor is too old for that kind of link; stop the workspace, and it starts again with a new one")
		case session.Lifecycle:
			return lifecycleService, nil
		case s.settings.Load() == nil && !session.Unconfined:
			return nil, errors.New("the sandbox does not have its policy yet")
		case session.Web:
			return webService, nil
		default:
			if session.Retry {
				s.agent.Retry()
			}
			s.logOpened(ctx, session.Client)
			login.Start(conn, s.loginFor(*session))
			return loginService, nil
		}
	}, loginService, webService, lifecycleService)
	handshakeDone()
	if err != nil {
		login.Close()
		s.log.Debug("link refused", "error", err)
		return
	}
	defer s.orphan.addLink()()
	if control {
		defer s.egress.use(conn)()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		go s.followGateway(ctx, conn)
		go s.reportHead(ctx, conn)
	} else {
		defer s.sessions.add(conn)()
	}
	_ = conn.Wait()
	login.Close() // the link counts as open until its uploads have been delivered
	select {
	case s.sessionEnded <- struct{}{}:
	default:
	}
}

func (s *supervisor) loginFor(session protocol.Session) sshd.Login {
	login := sshd.Login{
		Account: s.currentAccount(), Env: s.environment,
		Client: session.Client, Server: session.Server,
		ClientVersion: session.ClientVersion, ForceCommand: session.ForceCommand,
	}
	if s.machine {
		s.checkOwnProgram()
	}
	if !session.Unconfined {
		login.Confine = s.wrap
	}
	if session.ForceCommand != "" && !session.Unconfined {
		login.Confine = s.confineForced
	}
	if session.Task {
		login.Account.Shell = protocol.SupervisorPath // which takes -c TASK
	}
	if s.machine && session.Task && session.Unconfined {
		login.Confine = s.allowTransfer
	} else if s.machine && session.Rebuild != "" {
		login.Repair = "postern: if a change made with sudo broke this, `" + session.Rebuild + "` undoes all of those, and keeps the checkout and your home"
	}
	return login
}

// logOpened logs what the supervisor holds, since no other process can inspect it.
func (s *supervisor) logOpened(ctx context.Context, client string) {
	if s.logs.Enabled(ctx, slog.LevelDebug) {
		descriptors, _ := os.ReadDir("/proc/self/fd")
		s.log.Debug("a session has opened", "client", client, "goroutines", runtime.NumGoroutine(), "descriptors", len(descriptors))
	}
}

func (s *supervisor) setUp(setup protocol.Setup) {
	s.orphan.configure(setup.OrphanTimeout, setup.KeepAwake)
	s.activity.SetIdleTimeout(setup.IdleTimeout)
	// The user can change the folder, so a failure here must not lock them out.
	if err := errors.Join(replaceFile(protocol.KnownHostsPath, setup.KnownHosts), writeGitSSH()); err != nil {
		s.log.Warn("cannot write the files for git's ssh", "error", err)
	}
}
