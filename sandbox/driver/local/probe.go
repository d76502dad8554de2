//go:build linux

package local

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// probeID cannot be a workspace's id: those are hex.
const probeID = "probe"

// probe starts and removes one sandbox, so that the operator learns of a kernel
// that forbids them before the first user does.
func (d *Driver) probe(ctx context.Context) error {
	if err := d.Delete(ctx, probeID); err != nil {
		return err
	}
	if _, err := d.Create(ctx, probeID); fault.IsDiskFull(err) {
		return d.Delete(ctx, probeID) // that says nothing about the kernel, and users must get in to make room
	} else if err != nil {
		return err
	}
	boot := protocol.Boot{User: probeID, Side: keys.Side{Token: probeID}, OrphanTimeout: time.Second}
	err := d.start(ctx, sandbox.Spec{ID: probeID, Hostname: probeID, Boot: boot}, nil)
	if failure, ok := errors.AsType[*fault.Error](err); ok {
		err = fmt.Errorf("%s\nThe kernel said: %w", failure.Message, failure.Detail)
	}
	// A process 1 that has no handler yet never sees Stop's SIGTERM, and this one has nothing to save.
	if p, _ := d.find(probeID); p != nil {
		p.signal(unix.SIGKILL)
	}
	return errors.Join(err, d.Delete(context.WithoutCancel(ctx), probeID))
}

// namespaceAdvice names the setting under /proc/sys that forbids namespaces, if one does.
func namespaceAdvice(sysctl fs.FS) string {
	if blocking := blockingSysctls(sysctl, false); len(blocking) > 0 {
		return "Its kernel forbids a sandbox's namespaces; allow them with: " + blocking[0].fix()
	}
	return "It needs Linux 5.14 or later with user namespaces, and a data folder that is not mounted noexec. " +
		"In Docker, add: --security-opt seccomp=unconfined --security-opt apparmor=unconfined --security-opt systempaths=unconfined"
}

// installSupervisor keeps a copy that sandboxes' uids may run, whatever the mode and place of the original.
func installSupervisor(source, target string, mode fs.FileMode) error {
	binary, err := os.ReadFile(source)
	if err != nil {
		return fmt.Errorf("cannot read the supervisor: %w; `make build` puts it beside postern, or name it with --supervisor", err)
	}
	if !bytes.HasPrefix(binary, []byte("\x7fELF")) {
		return fmt.Errorf("%s is not a Linux program; --supervisor must name postern-supervisor", source)
	}
	if installed, _ := os.ReadFile(target); bytes.Equal(installed, binary) {
		return os.Chmod(target, mode)
	}
	// Running sandboxes keep the old file.
	if err := os.RemoveAll(target); err != nil {
		return err
	}
	return errors.Join(os.WriteFile(target, binary, 0o500), os.Chmod(target, mode))
}
