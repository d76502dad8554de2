//go:build linux

package local

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/local/image"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

// Beside the workspaces' folders.
const (
	initFile     = ".init"
	skeletonsDir = ".skeletons"
)

// errNotRoot is why most gateways that cannot start machines cannot.
var errNotRoot = errors.New("the gateway does not run as the host's root")

// chooseMode probes the configured mode, or else finds the best one that works.
func (d *Driver) chooseMode(ctx context.Context) error {
	if d.mode = d.config.Mode; d.mode != "" && d.mode != Machine {
		return d.probe(ctx)
	}
	d.mode, d.noMachine = Machine, errNotRoot
	if d.volumes.ranges.count > 0 {
		if d.noMachine = installSupervisor(d.config.Supervisor, d.volumes.path(initFile), 0o111); d.noMachine == nil {
			d.noMachine = d.probe(ctx)
		}
	}
	switch {
	case d.noMachine == nil:
		return nil
	case d.config.Mode == Machine:
		return fmt.Errorf("--local-sandbox machine: %w. %s", d.noMachine, machineAdvice)
	}
	d.config.Log.Warn("sandboxes have no sudo, and keep only the home folder and the checkout", "reason", d.noMachine, "fix", machineAdvice)
	d.mode = Rootless
	return d.probe(ctx)
}

const machineAdvice = "For sudo, run the gateway as root on Linux 5.19 or later, with its data folder and /usr on ext4, XFS or Btrfs"

// machineFor returns nil unless sandboxes are machines. It gives the workspace its ids, and the side its layer.
func (d *Driver) machineFor(spec sandbox.Spec, from image.Image, user owner) (*jailproto.Machine, error) {
	if d.mode != Machine {
		return nil, nil
	}
	volume, agent := spec.Volume()
	first, err := d.volumes.claimRange(volume)
	if err != nil {
		return nil, err
	}
	// The folder's owner and group are the record of both claims. The checkout's owner is the user's to change.
	layer := d.volumes.path(spec.ID, jailproto.LayerDir)
	if err := errors.Join(os.MkdirAll(layer, 0o700), os.Chown(layer, first, user.uid)); err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(d.config.Dir)
	machine := &jailproto.Machine{
		IDs: jailproto.IDs{First: first, User: user.uid, Count: jailproto.RangeSize - 1}, Agent: agent,
		Init: filepath.Join(dir, initFile), Skeletons: filepath.Join(dir, skeletonsDir), Generation: d.generation,
	}
	if spec.ID == probeID && d.config.Image != "" {
		machine.Image = "empty" // the host's tools may be unfit, and are not needed
		empty := d.volumes.path(spec.ID, machine.Image)
		err = errors.Join(err, os.MkdirAll(empty, 0o755), os.Chown(empty, jailproto.ImageIDs, jailproto.ImageIDs))
	} else if from.Root != "" && err == nil {
		machine.Image, err = filepath.Abs(from.Root)
	}
	return machine, err
}
