//go:build linux

package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/archive"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const reportInterval = 500 * time.Millisecond

// transfer packs or unpacks one part of the workspace.
func transfer(unpack bool) error {
	in := bufio.NewReaderSize(os.Stdin, 256<<10)
	line, err := in.ReadSlice('\n')
	var request protocol.Transfer
	if err := errors.Join(err, json.Unmarshal(line, &request)); err != nil {
		return err
	}
	dir, options := protocol.CheckoutDir, archive.Options{Owners: machineOwners()}
	last := protocol.TransferReport{Root: options.Owners != nil}
	switch request.Part {
	case protocol.HomePart:
		dir = os.Getenv("HOME")
		// Every start puts a file there, through which Chromium trusts the gate.
		options.Overlaid = func(name string) bool { return within(name, []string{".pki"}) }
	case protocol.SystemPart, protocol.PrivatePart:
		if dir, options, err = layerPart(request.Part, unpack); err != nil {
			return err
		}
	}
	if options.Flattened = func() { last.Flattened++ }; request.Flatten {
		options.Owners = nil
	}
	reports, reported := json.NewEncoder(os.Stderr), time.Now()
	progress := func(t archive.Totals) {
		if time.Since(reported) > reportInterval {
			_, reported = reports.Encode(protocol.TransferReport{Files: t.Files, Bytes: t.Bytes}), time.Now()
		}
	}

	totals := archive.Totals{Files: request.Files, Bytes: request.Bytes}
	if !unpack {
		totals, err = options.Pack(dir, os.Stdout, progress)
	} else if err = clearSkeleton(dir); err == nil {
		err = options.Unpack(dir, in, totals, progress)
	}
	last.Files, last.Bytes, last.Done = totals.Files, totals.Bytes, err == nil
	if err != nil {
		last.Problem = err.Error()
	}
	return reports.Encode(last)
}

// clearSkeleton takes out what a new home was given. Anything else stays, and makes the restore fail rather than overwrite it.
func clearSkeleton(dir string) (err error) {
	if skeleton, _ := os.ReadDir("/etc/skel"); dir != protocol.CheckoutDir && dir != "/" {
		for _, entry := range skeleton {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}

func syncVolume() error {
	checkout, err := os.Open(protocol.CheckoutDir)
	if err != nil {
		return err
	}
	defer checkout.Close()
	return unix.Syncfs(int(checkout.Fd()))
}
