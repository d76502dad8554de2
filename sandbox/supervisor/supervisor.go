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
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/sandbox/supervisor/activity"
	"github.com/postern-ssh/postern/sandbox/supervisor/agent"
	"github.com/postern-ssh/postern/sandbox/supervisor/limits"
	"github.com/postern-ssh/postern/sandbox/supervisor/linkserver"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
	"github.com/postern-ssh/postern/sandbox/supervisor/screen"
	"github.com/postern-ssh/postern/sandbox/supervisor/sshd"
)

const (
	// maxHandshakes bounds connections that have not yet proved to be the gateway.
	maxHandshakes = 256
	// spareThreads is for the system calls that block at one time.
	spareThreads = 24
)

type supervisor struct {
	log       *slog.Logger
	links     *linkserver.Server
	orphan    *orphanTimer
	activity  *activity.Monitor
	server    *sshd.Server
	account   sshd.Account
	machine   bool // the user has root
	egress    *egress
	logs      *logQueue
	sessions  sessionLinks
	agent     *agent.Server                   // started only on the agent side
	settings  atomic.Pointer[gatewaySettings] // nil until the gateway has first been asked
	callbacks atomic.Pointer[callbackpb.CallbackClient]

	sessionEnded chan struct{} // wakes reportHead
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
		log:     log,
		machine: boot.Machine,
		logs:    logs,
		links:   linkserver.New(boot.Side, boot.Skew),
		account: prepareAccount(boot.User, log),
		egress:  egress,
		server: &sshd.Server{
			Reaper: children, Dir: protocol.CheckoutDir, SFTP: []string{protocol.SupervisorPath, "sftp"}, Dial: egress.dial, Log: log,
			Screen: []string{protocol.SupervisorPath, screen.Command},
		},
	}
	s.server.ConfineScreen = s.confineHelper
	s.sessionEnded = make(chan struct{}, 1)
	s.agent = &agent.Server{Reaper: children, Home: s.account.Home, Env: s.accountEnvironment, Confine: s.confine, Write: replaceFile, Log: log}
	if err := s.listenProposals(); err != nil {
		return err
	}
	if s.machine {
		s.serveDocker()
	}
	log.Info("the supervisor has started")
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go limits.ReserveThreads(spareThreads)
	if os.Getpid() == 1 {
		go limits.WatchMemory(ctx, os.DirFS("/sys/fs/cgroup"), func() { limits.KillLargest(log) })
	}
	egress.serveRedirected(children)
	s.activity = activity.NewMonitor(s.usage)
	s.orphan = newOrphanTimer(boot.OrphanTimeout, s.server.Terminals, s.activity.Quiet, func() {
		log.Info("no gateway for the idle timeout; exiting")
		cancel()
	})

	context.AfterFunc(ctx, func() { _ = listener.Close() })
	handshakes := make(chan struct{}, maxHandshakes)
	acceptEach(listener, log, func(conn net.Conn) {
		handshakes <- struct{}{}
		go s.serveLink(ctx, conn, func() { <-handshakes })
	})
	s.stop()
	return nil
}

// acceptEach returns when listener is closed. It retries after other errors, such as a shortage of descriptors.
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

// replaceFile never writes through a link that someone left at path.
func replaceFile(path, text string) error { return replaceWithMode(path, text, 0o600) }

func replaceWithMode(path, text string, mode os.FileMode) error {
	temp, err := os.CreateTemp(protocol.RunDir, "new-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = fmt.Fprint(temp, text)
	if err := errors.Join(err, temp.Chmod(mode), temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), path)
}
