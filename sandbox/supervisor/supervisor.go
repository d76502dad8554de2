//go:build linux

// Package supervisor is the first process of every sandbox. It answers the
// gateway's links, and is the sandbox's proxy to the gate.
package supervisor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/sandbox/supervisor/agent"
	"github.com/postern-ssh/postern/sandbox/supervisor/ports"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
	"github.com/postern-ssh/postern/sandbox/supervisor/screen"
	"github.com/postern-ssh/postern/sandbox/supervisor/sshd"
)

const (
	// maxHandshakes bounds connections that have not yet proved to be the gateway.
	maxHandshakes = 256
	// farewell is how long processes get to save their state when the sandbox stops.
	farewell = 3 * time.Second
)

type supervisor struct {
	log       *slog.Logger
	acceptor  *link.Acceptor
	server    *sshd.Server
	account   sshd.Account
	egress    *egress
	logs      *logQueue
	sessions  sessionLinks
	agent     *agent.Server        // started only on the agent side
	told      atomic.Pointer[told] // nil until the gateway has first been asked
	callbacks atomic.Pointer[callbackpb.CallbackClient]

	mu            sync.Mutex
	links         int
	orphanTimeout time.Duration
	keepAwake     time.Duration
	orphaned      *time.Timer // runs while links is zero
}

// Shield makes this process's memory, environment and descriptors unreadable to
// the processes it will start, which have the same uid. Call it before reading the key.
func Shield() error { return unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0) }

// Run serves links until ctx ends or the gateway has been away for too long.
func Run(ctx context.Context, boot protocol.Boot, listener net.Listener, log *slog.Logger) error {
	logs := newLogQueue()
	log = slog.New(slog.NewMultiHandler(log.Handler(), logs))
	children, err := reaper.New(boot.MaxProcesses)
	if err != nil {
		return err
	}
	defer children.Close()
	egress, err := listenEgress(log)
	if err != nil {
		return err
	}
	s := &supervisor{
		log:      log,
		logs:     logs,
		acceptor: link.NewAcceptor(boot.Side, boot.Skew),
		account:  prepareAccount(boot.User, log),
		egress:   egress,
		server: &sshd.Server{
			Reaper: children, Dir: protocol.CheckoutDir, SFTP: []string{protocol.SupervisorPath, "sftp"}, Dial: egress.dial, Log: log,
			Screen: []string{protocol.SupervisorPath, screen.Command},
		},
		orphanTimeout: boot.OrphanTimeout,
	}
	s.agent = &agent.Server{Reaper: children, Home: s.account.Home, Env: s.accountEnvironment, Confine: s.confine, Write: replaceFile, Log: log}
	if err := s.listenProposals(); err != nil {
		return err
	}
	log.Info("the supervisor has started")
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.orphaned = time.AfterFunc(time.Hour, func() {
		if s.outstaysGateway() {
			return
		}
		log.Info("no gateway for the idle timeout; exiting")
		cancel()
	})
	// However short the timeout, the gateway that started us gets time to connect.
	s.awaitGateway(time.Minute)

	context.AfterFunc(ctx, func() { _ = listener.Close() })
	handshakes := make(chan struct{}, maxHandshakes)
	acceptEach(listener, log, func(conn net.Conn) {
		handshakes <- struct{}{}
		go s.serve(ctx, conn, func() { <-handshakes })
	})
	s.sessions.closeAll()
	endProcesses()
	return nil
}

// acceptEach returns when listener is closed. Other errors, such as a shortage of descriptors, pass.
func acceptEach(listener net.Listener, log *slog.Logger, handle func(net.Conn)) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			log.Warn("accept failed", "error", err)
			time.Sleep(time.Second)
			continue
		}
		handle(conn)
	}
}

func (s *supervisor) serve(ctx context.Context, transport net.Conn, shaken func()) {
	var hello protocol.Hello
	conn, err := s.acceptor.Accept(ctx, transport, func(h protocol.Hello) error {
		switch hello = h; {
		case h.Control != nil:
			return s.setUp(*h.Control)
		case h.Session == nil:
			return errors.New("this supervisor is too old for that kind of link; stop the workspace to renew it")
		case s.told.Load() == nil && !h.Session.Unconfined:
			return errors.New("the sandbox does not have its policy yet")
		}
		return nil
	})
	shaken()
	if err != nil {
		s.log.Debug("link refused", "error", err)
		return
	}
	defer s.countLink()()
	if hello.Control != nil {
		defer s.egress.use(conn)()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		go s.followGateway(ctx, conn)
		conn.Refuse()
		return
	}
	defer s.sessions.add(conn)()
	if hello.Session.Web {
		ports.Serve(conn)
		return
	}
	login := sshd.Login{
		Account: s.account, Env: s.environment,
		Client: hello.Session.Client, Server: hello.Session.Server,
		ClientVersion: hello.Session.ClientVersion, ForceCommand: hello.Session.ForceCommand,
	}
	if !hello.Session.Unconfined {
		login.Confine = s.wrap
	}
	if hello.Session.Retry {
		s.agent.Retry()
	}
	if hello.Session.Task {
		login.Account.Shell = protocol.SupervisorPath // which takes -c TASK
	}
	s.logOpened(ctx, hello.Session.Client)
	channels := link.WithBarriers(conn.Channels)
	s.server.Serve(conn, channels, conn.Requests, login)
	for late := range channels {
		_ = late.Reject(ssh.ConnectionFailed, "the link has ended")
	}
}

// logOpened says what the supervisor holds, since nothing outside it can look.
func (s *supervisor) logOpened(ctx context.Context, client string) {
	if s.logs.Enabled(ctx, slog.LevelDebug) {
		descriptors, _ := os.ReadDir("/proc/self/fd")
		s.log.Debug("a session has opened", "client", client, "goroutines", runtime.NumGoroutine(), "descriptors", len(descriptors))
	}
}

func (s *supervisor) setUp(setup protocol.Setup) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.orphanTimeout, s.keepAwake = setup.OrphanTimeout, setup.KeepAwake
	// The folder is the user's too, and what they did to it must not lock them out.
	if err := replaceFile(knownHostsPath, setup.KnownHosts); err != nil {
		s.log.Warn("cannot write known hosts", "error", err)
	}
	return nil
}

// replaceFile never writes through a link that someone left at path.
func replaceFile(path, text string) error {
	temp, err := os.CreateTemp(protocol.RunDir, "new-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = fmt.Fprint(temp, text)
	if err := errors.Join(err, temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), path)
}

// endProcesses asks everything in the sandbox to end. The kernel kills the rest when PID 1 exits.
func endProcesses() {
	if os.Getpid() != 1 {
		return // outside a PID namespace of our own, -1 would reach strangers
	}
	for _, signal := range []unix.Signal{unix.SIGHUP, unix.SIGTERM, unix.SIGCONT} {
		_ = unix.Kill(-1, signal)
	}
	// No event says "the namespace is empty".
	for deadline := time.Now().Add(farewell); unix.Kill(-1, 0) == nil && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
	}
}
