package main

import (
	"context"
	"fmt"
	"os"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/bastion/operator"
	"github.com/postern-ssh/postern/store"
)

// errRestart ends a gateway whose keys or records have been replaced. Like Ctrl-C, it skips the drain.
var errRestart = fmt.Errorf("%w by a rotation or a restore", errCtrlC)

const (
	// epochPause is how often a replica looks for the work of an operator command, which is not a replica and so sends no notification.
	epochPause       = 2 * time.Second
	leftoversTimeout = 2 * time.Minute
)

// reexec keeps the process, so that it needs no service manager and a pod's `kubectl exec` survives to report the result.
func reexec() error {
	self, err := os.Executable()
	if err == nil {
		err = syscall.Exec(self, os.Args, os.Environ())
	}
	return fmt.Errorf("the gateway cannot restart itself: %w; start it again by hand", err)
}

// listenForOperator has operator commands take effect until stop is called.
func (g *gateway) listenForOperator(ctx context.Context) (stop func()) {
	if g.home.Shared() {
		ctx, stop = context.WithCancel(ctx)
		go g.watchEpoch(ctx)
		return stop
	}
	stop, err := operator.Direct{Home: g.home, Records: g.records}.Listen(g.restart, g.log)
	if err != nil {
		g.log.Warn("postern backup and the other operator commands work only while this gateway is stopped", "error", err)
		return func() {}
	}
	return stop
}

func (g *gateway) watchEpoch(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(epochPause):
		}
		if now, err := store.Read(g.records, store.Tx.Master); err == nil && now.Epoch != g.master.Epoch {
			g.restart()
		}
	}
}

// stopStaleSandboxes ends the sandboxes from before a rotation or a restore, which have other keys or other files.
func (g *gateway) stopStaleSandboxes(ctx context.Context) error {
	if !g.master.Leftovers {
		return nil
	}
	if g.home.Shared() {
		// A replica that has not noticed yet would start them again.
		select {
		case <-ctx.Done():
		case <-time.After(epochPause):
		}
		if now, err := store.Read(g.records, store.Tx.Master); err != nil || !now.Leftovers {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, leftoversTimeout)
	defer cancel()
	running, err := g.backend.Running(ctx)
	if err != nil {
		return err
	}
	var stops errgroup.Group
	for _, id := range running {
		stops.Go(func() error { return g.backend.Stop(ctx, id) })
	}
	if err := stops.Wait(); err != nil {
		// One pod on a lost node must not keep everyone out. Its key is refused, and so it is stopped again.
		g.log.Warn("a sandbox from before the rotation or restore has not ended", "error", err)
	}
	return g.records.Update(func(tx store.Tx) error {
		master, err := tx.Master()
		if err != nil || master.Epoch != g.master.Epoch {
			return err
		}
		master.Leftovers = false
		return tx.Masters().Put(master)
	})
}
