//go:build linux

package local

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/supervisor/jail"
)

// Create implements sandbox.Driver.
func (d *Driver) Create(_ context.Context, id string) (made bool, err error) {
	_, err = os.Lstat(d.path(id))
	made = errors.Is(err, fs.ErrNotExist)
	return made, errors.Join(os.MkdirAll(d.path(id, jail.HomeDir), 0o700), os.MkdirAll(d.path(id, jail.CheckoutDir), 0o755))
}

// prepareVolume readies a workspace's folder for its jail.
func (d *Driver) prepareVolume(id, checkout string, owner owner) error {
	err := errors.Join(
		os.MkdirAll(d.path(id, jail.RootDir), 0o700),
		os.MkdirAll(d.path(id, jail.HomeDir), 0o700),
		os.Chmod(d.path(id), 0o711), // the folder above it keeps the host's other users out
		os.Link(filepath.Join(d.config.Dir, jail.Binary), d.path(id, jail.Binary)),
	)
	if err != nil || !owner.foreign {
		return err
	}
	return errors.Join(handOver(d.path(id, checkout), owner), handOver(d.path(id, jail.HomeDir), owner))
}

// handOver gives a tree to its owner when it is new, was restored from a backup,
// or was made by a gateway that was not root. The top changes last, so an interruption is harmless.
func handOver(dir string, owner owner) error {
	info, err := os.Lstat(dir)
	if err != nil {
		return err
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); ok && int(stat.Uid) == owner.uid {
		return nil
	}
	// No sandbox runs on the tree, and WalkDir follows no links.
	err = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || path == dir {
			return err
		}
		return os.Lchown(path, owner.uid, owner.gid)
	})
	if err != nil {
		return err
	}
	return os.Lchown(dir, owner.uid, owner.gid)
}

// Delete implements sandbox.Driver.
func (d *Driver) Delete(ctx context.Context, id string) error {
	if err := errors.Join(d.Stop(ctx, sandbox.AgentID(id)), d.Stop(ctx, id)); err != nil {
		return err
	}
	return d.removeVolume(id)
}

func (d *Driver) removeVolume(id string) error {
	d.owners.release(id)
	return removeTree(d.path(id))
}

func removeTree(dir string) error {
	err := os.RemoveAll(dir)
	if errors.Is(err, fs.ErrPermission) {
		// Go's module cache, for one, takes the write bit off its folders.
		_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() {
				_ = os.Chmod(path, 0o700)
			}
			return nil
		})
		err = os.RemoveAll(dir)
	}
	return err
}
