//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

// pod runs what the Kubernetes driver puts in a pod's containers.
func pod(step string, args []string) error {
	switch {
	case step == inpod.Copy:
		return inpod.CopySelf()
	case step == inpod.Install && len(args) <= 1:
		return errors.Join(inpod.LayOut(inpod.VolumeDir, strings.Join(args, "")), inpod.CopySelf())
	case step == inpod.Prepare && len(args) == 2:
		return preparePod(args[0], args[1])
	case step == inpod.Await && len(args) == 1:
		return awaitGateway(args[0])
	case step == inpod.Spare:
		return supervisePod(context.Background(), func(boot protocol.Boot) error { return inpod.MoveIn(boot.User, supervisor.Shell()) })
	case step == inpod.Bridge:
		if err := supervisor.Shield(); err != nil {
			return err
		}
		return inpod.RunBridge(os.Stdin, os.Stdout)
	case step == inpod.Witness && len(args) == 1:
		patience, patienceErr := time.ParseDuration(args[0])
		listener, err := inpod.Listen()
		if err := errors.Join(patienceErr, err); err != nil {
			return err
		}
		return inpod.BeWitness(listener, patience)
	case step == inpod.Reach && len(args) == 1:
		return inpod.AwaitReach(args[0])
	case step == inpod.Blocked && len(args) == 1:
		err := inpod.AwaitBlocked(args[0])
		if errors.Is(err, inpod.ErrOpen) {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(inpod.StatusOpen)
		}
		return err
	}
	return fmt.Errorf("this supervisor has no step %q with %d arguments; its image must be of the gateway's release", step, len(args))
}

// preparePod has no user in a pod for the warm pool.
func preparePod(user, kit string) error {
	if err := inpod.WriteAccount(user, supervisor.Shell()); err != nil {
		return err
	}
	if user == "" {
		return inpod.CopyHomes("/home", inpod.VolumeDir)
	}
	if kit != "" {
		if err := inpod.SaveKit(kit); err != nil {
			fmt.Fprintln(os.Stderr, "the next wake needs init containers again:", err)
		}
	}
	return nil
}

func awaitGateway(duration string) error {
	patience, err := time.ParseDuration(duration)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(context.Background(), patience, errors.New("no gateway came for this pod"))
	defer cancel()
	return supervisePod(ctx, func(protocol.Boot) error { return nil })
}

// supervisePod waits for the hand-over until ctx ends.
func supervisePod(ctx context.Context, settle func(protocol.Boot) error) error {
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGTERM)
	defer stop()
	return supervise(func() (protocol.Boot, net.Listener, error) {
		ticket, ticketErr := inpod.TakeTicket()
		listener, err := inpod.Listen()
		if err := errors.Join(ticketErr, err, inpod.AdjustEnvironment()); err != nil {
			return protocol.Boot{}, nil, err
		}
		boot, err := inpod.AwaitBoot(ctx, listener, ticket, settle)
		return boot, listener, err
	})
}
