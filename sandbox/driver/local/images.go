//go:build linux

package local

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	imagesDir  = ".images" // beside the workspaces' folders, and no workspace's id
	keepUnused = 30 * 24 * time.Hour
	sweepEvery = 6 * time.Hour
)

// Image implements sandbox.Images. It is empty for the host's tools.
func (d *Driver) Image() string { return d.config.Image }

// Pull implements sandbox.Images. A tag moves only here; running sandboxes keep the image they have.
func (d *Driver) Pull(ctx context.Context, name string, progress func(string)) (nodes int, err error) {
	if _, err := d.images.Refresh(ctx, name, progress); err != nil {
		return 0, err
	}
	return 1, nil
}

// sendImage hands the jail its image, whose path the sandbox's uid may not traverse. The kernel mounts
// only from the caller's own mount namespace, so the folder is opened as the jail sees it.
func sendImage(socket *os.File, pid int, root string) error {
	root, err := resolve(root)
	if err != nil {
		return err
	}
	folder, err := os.OpenFile(fmt.Sprintf("/proc/%d/root%s", pid, root), unix.O_PATH|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer folder.Close()
	return unix.Sendmsg(int(socket.Fd()), []byte{0}, unix.UnixRights(int(folder.Fd())), nil, unix.MSG_NOSIGNAL)
}

func (d *Driver) keepSweeping(ctx context.Context) {
	ticker := time.NewTicker(sweepEvery)
	defer ticker.Stop()
	for {
		if err := d.sweep(ctx); err != nil {
			d.config.Log.Warn("cannot remove unused images", "error", err)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// sweep removes nothing unless it knows the image of every sandbox, whoever started it.
func (d *Driver) sweep(ctx context.Context) error {
	if _, err := os.Stat(d.volumes.path(imagesDir)); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	ids, err := d.Running(ctx)
	if err != nil {
		return err
	}
	var running []string
	for _, id := range ids {
		digest, err := os.ReadFile(d.volumes.path(id, imageFile))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		} else if err == nil && len(digest) == 0 {
			return nil // it was started on a full disk
		}
		running = append(running, string(digest))
	}
	removed, err := d.images.Sweep(time.Now().Add(-keepUnused), running)
	for _, digest := range removed {
		d.config.Log.Info("removed an unused image", "digest", "sha256:"+digest)
	}
	return err
}

// endTrials removes the trials that a killed gateway has left.
func (d *Driver) endTrials(ctx context.Context) error {
	entries, err := os.ReadDir(d.config.Dir)
	for _, entry := range entries {
		if d.volumes.isTrial(entry.Name()) {
			err = errors.Join(err, d.Stop(ctx, entry.Name()))
		}
	}
	return err
}
