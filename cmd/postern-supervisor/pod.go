//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
	"github.com/postern-ssh/postern/sandbox/supervisor"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

var errNoGateway = errors.New("no gateway connected to this pod in time")

// pod runs what the Kubernetes driver puts in a pod's containers.
func pod(step string, args []string) error {
	switch {
	case step == podproto.Copy:
		return inpod.CopySelf()
	case step == podproto.Install && len(args) <= 1:
		return errors.Join(inpod.SetUpVolume(podproto.VolumeDir, strings.Join(args, "")), inpod.CopySelf())
	case step == podproto.Prepare && (len(args) == 2 || len(args) == 3 && args[2] == podproto.Untrusted):
		return preparePod(args[0], args[1])
	case step == podproto.Await && len(args) == 1:
		return awaitGateway(args[0])
	case step == podproto.AwaitInPool:
		return supervisePod(context.Background(), func(boot protocol.Boot) error { return inpod.AssignUser(boot.User, protocol.FindShell()) })
	case step == podproto.Machine && len(args) == 4:
		return podMachine(args[0], args[1], args[2], args[3])
	case step == podproto.Bridge:
		if err := supervisor.Shield(); err != nil {
			return err
		}
		return inpod.RunBridge(os.Stdin, os.Stdout)
	case step == podproto.ProbeTarget && len(args) == 1:
		timeout, parseErr := time.ParseDuration(args[0])
		listener, err := inpod.Listen()
		if err := errors.Join(parseErr, err); err != nil {
			return err
		}
		return inpod.ServeProbeTarget(listener, timeout)
	case step == podproto.ProbeReach && len(args) == 1:
		return inpod.AwaitReach(args[0])
	case step == podproto.ProbeBlocked && len(args) == 1:
		err := inpod.AwaitBlocked(args[0])
		if errors.Is(err, podproto.ErrNotConfined) {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(podproto.ExitNotConfined)
		}
		return err
	}
	return fmt.Errorf("this supervisor has no step %q with %d arguments; use the supervisor image of the gateway's release", step, len(args))
}

// ownDir is for a container of the workspace's image, whose command the gateway has set.
func ownDir() podproto.PrivateDir { return podproto.PrivateDir(filepath.Dir(os.Args[0])) }

// preparePod gets an empty user in a pod for the warm pool.
func preparePod(user, cache string) error {
	dir := ownDir()
	if err := inpod.RestartWithoutGoSettings(dir.Supervisor()); err != nil {
		return err
	}
	if err := inpod.WriteAccount(dir.Etc(), user, protocol.FindShell()); err != nil {
		return err
	}
	if user == "" {
		return inpod.CopyHomes("/home", dir.Volume())
	}
	if cache != "" {
		if err := inpod.SaveInitCache(dir, cache); err != nil {
			fmt.Fprintln(os.Stderr, "the next wake needs init containers again:", err)
		}
	}
	return nil
}

func awaitGateway(duration string) error {
	timeout, err := time.ParseDuration(duration)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(context.Background(), timeout, errNoGateway)
	defer cancel()
	return supervisePod(ctx, func(protocol.Boot) error { return nil })
}

// supervisePod waits for the handover until ctx ends.
func supervisePod(ctx context.Context, setUp func(protocol.Boot) error) error {
	if err := inpod.RestartWithoutGoSettings(ownDir().Supervisor()); err != nil {
		return err
	}
	if err := inpod.CheckImage(ownDir()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(podproto.ExitBadImage)
	}
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGTERM)
	defer stop()
	return supervise(func() (protocol.Boot, net.Listener, error) {
		ticket, ticketErr := inpod.TakeTicket()
		listener, err := inpod.Listen()
		if err := errors.Join(ticketErr, err, inpod.AdjustEnvironment()); err != nil {
			return protocol.Boot{}, nil, err
		}
		boot, err := inpod.AwaitBoot(ctx, listener, ticket, setUp)
		return boot, listener, err
	})
}
