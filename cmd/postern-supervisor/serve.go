//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

func serve(args []string) error {
	flags := flag.NewFlagSet("serve", flag.ExitOnError)
	bootFD := flags.Uint("boot-fd", 0, "descriptor to read the boot record from")
	listenFD := flags.Uint("listen-fd", 0, "descriptor of the socket for links")
	_ = flags.Parse(args)
	return serveFrom(*bootFD, *listenFD, false)
}

func serveFrom(bootFD, listenFD uint, machine bool) error {
	return supervise(func() (boot protocol.Boot, _ net.Listener, _ error) {
		source := os.NewFile(uintptr(bootFD), "boot")
		boot.Machine = machine
		if err := errors.Join(json.NewDecoder(source).Decode(&boot), source.Close()); err != nil {
			return boot, nil, fmt.Errorf("read the boot record: %w", err)
		}
		if err := inpod.RestoreGoSettings(); err != nil { // a machine in a pod starts without them
			return boot, nil, err
		}
		socket := os.NewFile(uintptr(listenFD), "listener")
		listener, err := net.FileListener(socket)
		return boot, listener, errors.Join(err, socket.Close())
	})
}

// supervise calls open only once this process can hold the key safely.
func supervise(open func() (protocol.Boot, net.Listener, error)) error {
	link.UseOneProcessor()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	// A stray signal from inside must not end the sandbox. Ignoring them would pass to children.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGABRT, syscall.SIGPIPE)
	if err := supervisor.Shield(); err != nil {
		return err
	}
	boot, listener, err := open()
	if err != nil {
		return err
	}
	return supervisor.Run(ctx, boot, listener, slog.New(slog.NewJSONHandler(plain.JSON(os.Stderr), nil)))
}
