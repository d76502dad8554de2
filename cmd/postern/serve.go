package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/postern-ssh/postern/bastion"
	"github.com/postern-ssh/postern/bastion/api"
	"github.com/postern-ssh/postern/bastion/drain"
	"github.com/postern-ssh/postern/bastion/metrics"
	"github.com/postern-ssh/postern/bastion/web"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

var errCtrlC = errors.New("interrupted")

// Run serves until a signal comes.
func (f *serveFlags) Run() error {
	g := &gateway{serveFlags: f, log: f.logger(), metrics: metrics.New(buildVersion())}
	signalled := untilSignal()
	ctx, end := context.WithCancelCause(signalled)
	defer end(nil)
	g.restart = func() { end(errRestart) }
	err := g.run(ctx)
	if signalled.Err() != nil || !errors.Is(context.Cause(ctx), errRestart) {
		return err
	}
	g.log.Info("gateway restarting", "error", err)
	return reexec()
}

// run creates the gateway's parts, serves until ctx ends, and closes them.
func (g *gateway) run(ctx context.Context) (err error) {
	if err := g.openStore(ctx); err != nil {
		return err
	}
	defer g.records.Close()
	g.records.Observe = g.metrics.Transaction
	if err := g.loadKeys(); err != nil {
		return err
	}
	if g.ports, err = g.listen(g.log); err != nil {
		return err
	}
	security, err := g.HTTP.security(g.ports.http, g.log)
	if err != nil {
		return err
	}
	if g.admin, err = g.findAdmin(g.log); err != nil {
		return err
	}
	g.journal = journal.New(g.records, g.log)
	g.journal.Observe = g.metrics.Event
	defer g.journal.Flush()
	if g.gate, err = g.newGate(); err != nil {
		return err
	}
	if g.backend, err = g.driver(ctx, g.ring, g.gate, g.log); err != nil {
		return err
	}
	defer g.backend.Close()
	if g.control, err = g.newControl(); err != nil {
		return err
	}
	if err := g.joinReplicas(ctx); err != nil {
		return err
	}
	welcome, err := g.seed(ctx, g.control, g.admin)
	if err != nil {
		return err
	}
	if err := g.adopt(ctx); err != nil {
		return errors.Join(err, g.services.Close(false))
	}

	// Ctrl-C means "I am done here". Any other signal may be a restart, which must not disturb users' processes.
	sleeps := func() bool { return errors.Is(context.Cause(ctx), errCtrlC) && g.backend.Capabilities().OnGatewayHost }
	serving, endServing := context.WithCancelCause(context.WithoutCancel(ctx))
	context.AfterFunc(ctx, func() {
		if sleeps() && g.records.Peers == nil {
			g.services.Launcher.AnnounceStop("")
		}
		endServing(context.Cause(ctx))
	})
	g.serve(serving, security, welcome)

	g.log.Info("gateway stopping", "sandboxes_sleep", sleeps())
	return g.services.Close(sleeps())
}

// serve answers on all ports until ctx has ended and the drain is over.
func (g *gateway) serve(ctx context.Context, security *web.Security, welcome welcome) {
	isReady := func() error {
		return errors.Join(context.Cause(ctx), ready(g.backend), g.records.View(func(store.Tx) error { return nil }))
	}
	work := new(drain.Drain)
	drained := untilDrained(ctx, work, g.DrainTimeout, g.log)
	sshServer := &bastion.Server{
		Control: g.control, HostKey: g.ring.Host, Metrics: g.metrics, Drain: work, Log: g.log,
		PublicAddress: g.PublicAddress, Identity: g.admin.Identity, LoginTimeout: g.LoginTimeout, DeadAfter: g.deadAfter(),
	}
	httpServer := &web.Server{
		Version: buildVersion(), Ready: isReady, Control: g.control, Security: security, SSH: sshServer.ServeTunnel, Log: g.log,
		API: api.NewServer(api.Config{Control: g.control, Admit: security.Admit, Ready: isReady, Drain: work}),
	}
	defer g.listenForOperator(ctx)()
	var serving sync.WaitGroup
	defer serving.Wait()
	serving.Go(func() { httpServer.Serve(drained, g.metrics.HTTP.Listener(g.ports.http)) })
	if g.ports.metrics != nil {
		serving.Go(func() { g.metrics.Serve(drained, g.ports.metrics, g.Metrics.Pprof, g.log) })
	}
	g.log.Info("gateway ready", "version", buildVersion(), "ssh", g.ports.ssh.Addr().String(), "http", g.ports.http.Addr().String(), "data", g.Data, "driver", g.Driver)
	welcome.print(os.Stdout, g.address(), g.ring.Host.PublicKey())
	sshServer.Serve(drained, g.ports.ssh)
}

// deadAfter lets a laptop that sleeps for less than the idle timeout keep its sessions, as under sshd.
func (f *serveFlags) deadAfter() time.Duration {
	if f.IdleTimeout == 0 {
		return 30 * time.Minute
	}
	return max(f.IdleTimeout, 5*time.Second)
}

// untilSignal returns a context that the first signal ends. A second signal ends the process at once.
func untilSignal() context.Context {
	ctx, cancel := context.WithCancelCause(context.Background())
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		cause := errors.New("terminated")
		if <-signals == os.Interrupt {
			cause = errCtrlC
		}
		cancel(cause)
		// make and sudo pass a signal on that the terminal has already delivered.
		time.Sleep(time.Second)
		signal.Stop(signals)
	}()
	return ctx
}

func (f *serveFlags) logger() *slog.Logger {
	options := &slog.HandlerOptions{Level: f.LogLevel}
	if f.LogFormat == "text" || f.LogFormat == "auto" && term.IsTerminal(int(os.Stderr.Fd())) {
		return slog.New(slog.NewTextHandler(plain.LogText(os.Stderr), options))
	}
	return slog.New(slog.NewJSONHandler(plain.JSON(os.Stderr), options))
}
