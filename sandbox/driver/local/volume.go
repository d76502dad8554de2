//go:build linux

package local

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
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

// volumes are the folders of the workspaces.
type volumes struct {
	dir string
	// owners are the users' uids, and ranges the first ids of machines.
	owners, ranges owners
}

func newVolumes(dir string) volumes {
	v := volumes{dir: dir}
	v.owners, v.ranges = findOwners(dir)
	return v
}

// agentDir is within the workspace's folder, and laid out like it but for the checkout.
const agentDir = "agent"

func (v volumes) path(id string, name ...string) string {
	if volume, agent := (sandbox.Spec{ID: id}).Volume(); agent {
		id = filepath.Join(volume, agentDir)
	}
	return filepath.Join(append([]string{v.dir, id}, name...)...)
}

func (v volumes) create(id string) (made bool, err error) {
	_, err = os.Lstat(v.path(id))
	made = errors.Is(err, fs.ErrNotExist)
	return made, errors.Join(os.MkdirAll(v.path(id, jailproto.HomeDir), 0o700), os.MkdirAll(v.path(id, jailproto.CheckoutDir), 0o755))
}

// createTrial marks a volume as one that Stop removes.
func (v volumes) createTrial(id string) error {
	if made, err := v.create(id); err != nil {
		return err
	} else if !made {
		return fmt.Errorf("the trial %s would replace a volume", id)
	}
	return os.WriteFile(v.path(id, trialFile), nil, 0o600)
}

func (v volumes) isTrial(id string) bool {
	_, err := os.Lstat(v.path(id, trialFile))
	return err == nil
}

// prepare readies a workspace's folder for its jail.
func (v volumes) prepare(id, checkout string, owner owner) error {
	err := errors.Join(
		os.MkdirAll(v.path(id, jailproto.RootDir), 0o700),
		os.MkdirAll(v.path(id, jailproto.HomeDir), 0o700),
		os.Chmod(v.path(id), 0o711), // the folder above it keeps the host's other users out
		os.Link(filepath.Join(v.dir, jailproto.Binary), v.path(id, jailproto.Binary)),
	)
	if err != nil || !owner.foreign {
		return err
	}
	volume, _ := sandbox.Spec{ID: id}.Volume()
	return errors.Join(v.chownTree(volume, v.path(id, checkout), owner), v.chownTree(volume, v.path(id, jailproto.HomeDir), owner))
}

// chownTree gives a tree to its owner when it is new, or when all sandboxes have one uid and so assign does not.
// The top changes last, so an interruption is harmless.
func (v volumes) chownTree(id, dir string, owner owner) error {
	info, err := os.Lstat(dir)
	if err != nil {
		return err
	}
	uid := int(info.Sys().(*syscall.Stat_t).Uid)
	if uid == owner.uid {
		return nil
	} else if offset := uid - v.ranges.of(id).uid; v.ranges.count > 0 && offset >= 0 && offset < jailproto.RangeSize {
		return os.Lchown(dir, owner.uid, owner.gid) // the machine's root took it, and a login needs it back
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

func (v volumes) remove(id string) error {
	v.owners.release(id)
	v.ranges.release(id)
	return removeTree(v.path(id))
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
