//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
	"github.com/postern-ssh/postern/sandbox/supervisor"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

// podMachine takes the handover, starts a machine with it, and ends as that does.
func podMachine(duration, side, temp, reset string) error {
	if err := inpod.RestartWithoutGoSettings(ownDir().Supervisor()); err != nil {
		return err
	}
	timeout, timeoutErr := time.ParseDuration(duration)
	tempBytes, tempErr := strconv.ParseInt(temp, 10, 64)
	ticket, ticketErr := inpod.TakeTicket()
	listener, err := inpod.Listen()
	if err := errors.Join(timeoutErr, tempErr, ticketErr, err, supervisor.Shield()); err != nil {
		return err
	}
	machine := inpod.Machine{Dir: ownDir(), Agent: side == podproto.AgentSide, TempBytes: tempBytes, Reset: reset, Shell: protocol.FindShell()}
	if err := machine.CheckImage(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(podproto.ExitBadImage)
	} else if err := machine.Prepare(); err != nil {
		return err
	}
	stopping, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	waiting := stopping
	if timeout > 0 {
		var cancel context.CancelFunc
		waiting, cancel = context.WithTimeoutCause(stopping, timeout, errNoGateway)
		defer cancel()
	}
	var started *exec.Cmd
	if _, err := inpod.AwaitBoot(waiting, listener, ticket, func(boot protocol.Boot) (err error) {
		started, err = machine.Start(boot, listener)
		return errors.Join(err, listener.Close())
	}); err != nil {
		return err
	}
	context.AfterFunc(stopping, func() { _ = started.Process.Signal(syscall.SIGTERM) })
	err = started.Wait()
	if status := started.ProcessState.ExitCode(); status > 0 {
		os.Exit(status) //nolint:gocritic // nothing is left to clean up
	}
	return err
}
