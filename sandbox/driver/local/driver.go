//go:build linux

package local

import (
	"cmp"
	"context"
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
	"github.com/postern-ssh/postern/sandbox/supervisor/jail"
)

// What a workspace's folder holds besides the jail's.
const (
	lockFile    = "lock"
	socketFile  = "link.sock"
	logFile     = "supervisor.log"
	cgroupsFile = "cgroups"
	imageFile   = "image" // the digest of the running sandbox's image
	trialFile   = "trial"
)

// stopPatience is how long a supervisor gets between SIGTERM and SIGKILL.
const stopPatience = 5 * time.Second

// Driver implements sandbox.Driver.
type Driver struct {
	config        Config
	tools, mounts view // without an image, and with one
	images        *image.Cache
	cgroups       cgroups
	owners        owners

	stopSweeping context.CancelFunc
	sweeping     sync.WaitGroup

	mu        sync.Mutex
	processes map[string]*process // by workspace id; an ended one stays until Stop or Start
}

var _ sandbox.Driver = (*Driver)(nil)

// New fails unless it can really start an isolated sandbox here.
func New(ctx context.Context, config Config) (*Driver, error) {
	if err := os.MkdirAll(config.Dir, 0o700); err != nil {
		return nil, err
	}
	d := &Driver{config: config, processes: map[string]*process{}, owners: findOwners(config.Dir)}
	var err error
	if d.tools, err = hostView(config, true); err != nil {
		return nil, err
	}
	if d.mounts, err = hostView(config, false); err != nil {
		return nil, err
	}
	if d.images, err = image.Open(image.Config{Dir: d.path(imagesDir), Dial: config.Dial, Roots: config.Roots}); err != nil {
		return nil, err
	}
	if err := installSupervisor(config.Supervisor, filepath.Join(config.Dir, jail.Binary)); err != nil {
		return nil, err
	}
	d.cgroups = findCgroups(config)
	if err := errors.Join(d.probe(ctx), d.endTrials(ctx)); err != nil {
		return nil, err
	}
	ctx, d.stopSweeping = context.WithCancel(context.WithoutCancel(ctx))
	d.sweeping.Go(func() { d.keepSweeping(ctx) })
	return d, nil
}

// Close lets go of the sandboxes, which keep running.
func (d *Driver) Close() error {
	d.stopSweeping()
	d.sweeping.Wait()
	d.mu.Lock()
	defer d.mu.Unlock()
	for id, p := range d.processes {
		p.release()
		delete(d.processes, id)
	}
	return nil
}

// agentDir is within the workspace's folder, and laid out like it but for the checkout.
const agentDir = "agent"

func (d *Driver) path(id string, name ...string) string {
	if volume, agent := (sandbox.Spec{ID: id}).Volume(); agent {
		id = filepath.Join(volume, agentDir)
	}
	return filepath.Join(append([]string{d.config.Dir, id}, name...)...)
}

// find returns the workspace's supervisor, whoever started it, or nil.
func (d *Driver) find(id string) (*process, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	known := d.processes[id]
	if known != nil && known.alive() {
		return known, nil
	}
	// Another replica may have started one since.
	p, err := lockHolder(d.path(id, lockFile))
	if p == nil {
		return known, err
	}
	d.processes[id] = p
	return p, nil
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
	if _, err := os.Stat(d.path(volume, jail.CheckoutDir)); errors.Is(err, fs.ErrNotExist) && !spec.Trial {
		return fault.New(fault.NotFound, "the workspace's volume is missing from the gateway's data folder. Ask an admin to restore it, or start afresh after `workspace delete %s`", volume)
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
		if err := d.createTrial(ctx, spec.ID); err != nil {
			return err
		}
	}
	if !agent { // which takes the uid that the person side runs under
		err = d.owners.assign(volume)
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
	err = withSocketPath(d.path(id), func(path string) error {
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
	case p.status.Signaled():
		return fault.New(fault.Unavailable, "the sandbox was killed, most likely for passing its memory limit of %d MiB. Its files are intact; log in again", d.config.Limits.MemoryBytes>>20)
	}
	return fault.Wrap(fmt.Errorf("exit status %d; see %s", p.status.ExitStatus(), d.path(id, logFile)), fault.Unavailable, "the sandbox's supervisor failed. Its files are intact; log in again")
}

// Stop implements sandbox.Driver.
func (d *Driver) Stop(ctx context.Context, id string) error {
	p, err := d.find(id)
	if err != nil {
		return err
	}
	if p != nil {
		p.signal(unix.SIGTERM)
		defer time.AfterFunc(stopPatience, func() { p.signal(unix.SIGKILL) }).Stop()
		select {
		case <-p.done:
		case <-ctx.Done():
			p.signal(unix.SIGKILL)
			return ctx.Err()
		}
		d.mu.Lock()
		delete(d.processes, id)
		d.mu.Unlock()
	}
	d.releaseCgroups(id)
	_ = os.Chmod(d.path(id, lockFile), 0o600) // readable again, for backups; there may be none
	if d.isTrial(id) {
		return d.removeVolume(id)
	}
	return errors.Join(os.RemoveAll(d.path(id, imageFile)), os.RemoveAll(d.path(id, socketFile)), os.RemoveAll(d.path(id, jail.Binary)))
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
func (d *Driver) Capabilities() sandbox.Capabilities { return sandbox.Capabilities{} }
