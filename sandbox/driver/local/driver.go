//go:build linux

package local

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/local/image"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

// stopGrace is how long a supervisor gets between SIGTERM and SIGKILL. It needs up to 8 s for its processes.
const stopGrace = 10 * time.Second

// Driver implements sandbox.Driver.
type Driver struct {
	config        Config
	tools, mounts view // without an image, and with one
	images        *image.Cache
	cgroups       cgroups
	volumes       volumes
	processes     processTable
	mode          Mode
	noMachine     error  // why mode is not Machine, unless the operator chose so
	generation    string // tells this run of the gateway from others

	stopSweeping context.CancelFunc
	sweeping     sync.WaitGroup
}

var _ sandbox.Driver = (*Driver)(nil)

// New fails unless it can really start an isolated sandbox here.
func New(ctx context.Context, config Config) (*Driver, error) {
	if err := os.MkdirAll(config.Dir, 0o700); err != nil {
		return nil, err
	}
	d := &Driver{config: config, processes: processTable{byID: map[string]*process{}}, volumes: newVolumes(config.Dir), generation: rand.Text()}
	var err error
	if d.tools, err = hostView(config, true); err != nil {
		return nil, err
	}
	if d.mounts, err = hostView(config, false); err != nil {
		return nil, err
	}
	if err := installSupervisor(config.Supervisor, filepath.Join(config.Dir, jailproto.Binary), 0o555); err != nil {
		return nil, err
	}
	d.cgroups = findCgroups(config)
	if err := errors.Join(d.chooseMode(ctx), d.endTrials(ctx)); err != nil {
		return nil, err
	}
	if d.images, err = image.Open(image.Config{Dir: d.volumes.path(imagesDir), Dial: config.Dial, Roots: config.Roots, KeepOwners: d.mode == Machine}); err != nil {
		return nil, err
	}
	ctx, d.stopSweeping = context.WithCancel(context.WithoutCancel(ctx))
	d.sweeping.Go(func() { d.keepSweeping(ctx) })
	return d, nil
}

// Close stops the background work. The sandboxes keep running.
func (d *Driver) Close() error {
	d.stopSweeping()
	d.sweeping.Wait()
	d.processes.releaseAll()
	return nil
}

// find returns the sandbox's supervisor, whoever started it, or nil.
func (d *Driver) find(id string) (*process, error) {
	return d.processes.find(id, d.volumes.path(id, lockFile))
}

// Create implements sandbox.Driver.
func (d *Driver) Create(_ context.Context, id string) (made bool, err error) {
	return d.volumes.create(id)
}

// Start implements sandbox.Driver.
func (d *Driver) Start(ctx context.Context, spec sandbox.Spec, progress func(string)) error {
	spec.Image = cmp.Or(spec.Image, d.config.Image)
	return d.start(ctx, spec, progress)
}

// start takes an empty Image for the host's tools.
func (d *Driver) start(ctx context.Context, spec sandbox.Spec, progress func(string)) error {
	p, err := d.find(spec.ID)
	if err != nil || p != nil && p.alive() {
		return err
	}
	volume, agent := spec.Volume()
	if _, err := os.Stat(d.volumes.path(volume, jailproto.CheckoutDir)); errors.Is(err, fs.ErrNotExist) && !spec.Trial {
		return fault.New(fault.NotFound, "the workspace's volume is missing from the gateway's data folder. Ask an admin to restore it, or run `workspace delete %s` to start again with an empty one", volume)
	}
	if err := d.Stop(ctx, spec.ID); err != nil {
		return err
	}
	var from image.Image
	if spec.Image != "" {
		if from, err = d.images.Get(ctx, spec.Image, progress); err != nil {
			return err
		}
	}
	if spec.Trial {
		if err := d.volumes.createTrial(spec.ID); err != nil {
			return err
		}
	}
	if !agent { // which takes the uid that the person side runs under
		err = d.volumes.assign(volume)
	}
	if err == nil {
		err = d.spawn(ctx, spec, from)
	}
	if err != nil {
		return errors.Join(err, d.Stop(context.WithoutCancel(ctx), spec.ID))
	}
	return nil
}

// Dial implements sandbox.Driver.
func (d *Driver) Dial(ctx context.Context, id string) (conn net.Conn, err error) {
	err = withSocketPath(d.volumes.path(id), func(path string) error {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", path)
		return err
	})
	return conn, err
}

// withSocketPath names the link socket through a descriptor, since a socket's
// path may have only 107 bytes and a data folder's can be longer.
func withSocketPath(dir string, use func(path string) error) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), socketFile))
}

// Wait implements sandbox.Driver.
func (d *Driver) Wait(ctx context.Context, id string) error {
	p, err := d.find(id)
	if p == nil {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-p.done:
	}
	switch {
	case p.status == 0:
		return nil
	case p.status.Signaled(), p.status.ExitStatus() == jailproto.KilledStatus:
		return fault.New(fault.Unavailable, "the sandbox was killed, most likely for exceeding its memory limit of %d MiB. Its files are intact; log in again", d.config.Limits.MemoryBytes>>20)
	}
	return fault.Wrap(fmt.Errorf("exit status %d; see %s", p.status.ExitStatus(), d.volumes.path(id, logFile)), fault.Unavailable, "the sandbox's supervisor failed. Its files are intact; log in again")
}

// Stop implements sandbox.Driver.
func (d *Driver) Stop(ctx context.Context, id string) error {
	p, err := d.find(id)
	if err != nil {
		return err
	}
	if p != nil {
		p.signal(unix.SIGTERM)
		p.signal(unix.SIGCONT)
		defer time.AfterFunc(stopGrace, func() { p.signal(unix.SIGKILL) }).Stop()
		select {
		case <-p.done:
		case <-ctx.Done():
			p.signal(unix.SIGKILL)
			return ctx.Err()
		}
		d.processes.delete(id)
	}
	d.cgroups.release(id, d.volumes.path(id, cgroupsFile))
	_ = os.Chmod(d.volumes.path(id, lockFile), 0o600) // readable again, for backups; there may be none
	if d.volumes.isTrial(id) {
		return d.volumes.remove(id)
	}
	return errors.Join(os.RemoveAll(d.volumes.path(id, imageFile)), os.RemoveAll(d.volumes.path(id, socketFile)), os.RemoveAll(d.volumes.path(id, jailproto.Binary)))
}

// Delete implements sandbox.Driver.
func (d *Driver) Delete(ctx context.Context, id string) error {
	if err := errors.Join(d.Stop(ctx, sandbox.AgentID(id)), d.Stop(ctx, id)); err != nil {
		return err
	}
	return d.volumes.remove(id)
}

// Confinement implements sandbox.Driver: a sandbox's network namespace has only loopback.
func (d *Driver) Confinement(context.Context) error { return nil }

// Running implements sandbox.Driver.
func (d *Driver) Running(context.Context) (ids []string, err error) {
	entries, err := os.ReadDir(d.config.Dir)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		if !entry.IsDir() {
			continue
		}
		for _, id := range []string{entry.Name(), sandbox.AgentID(entry.Name())} {
			p, err := d.find(id)
			if err != nil {
				return nil, err
			}
			if p != nil && p.alive() {
				ids = append(ids, id)
			}
		}
	}
	return ids, nil
}

// Capabilities implements sandbox.Driver.
func (d *Driver) Capabilities() sandbox.Capabilities {
	return sandbox.Capabilities{OnGatewayHost: true, Layers: layers{d.volumes, d.mode == Machine}}
}
