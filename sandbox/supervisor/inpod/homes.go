package inpod

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// A pod's mounts are fixed when it starts, so one for the warm pool cannot have
// /home/USER. It has HomesFolder at /home, and the next pod moves the home out of that.

const (
	// maxHomes bounds what the image's own home folders take of a volume.
	maxHomes = 64 << 20
	// unassignedFile is in HomesFolder until the pod is assigned to a user. That folder may be deleted only while it has this file.
	unassignedFile = ".postern-vacant"
)

func exists(path ...string) bool {
	_, err := os.Lstat(filepath.Join(path...))
	return !errors.Is(err, fs.ErrNotExist)
}

// CopyHomes copies the image's folder from to HomesFolder, which will be mounted over it.
func CopyHomes(from, volume string) error {
	homes := filepath.Join(volume, podproto.HomesFolder)
	if exists(homes) && !exists(homes, unassignedFile) {
		return nil // a kubelet that has lost track of a pod repeats its init containers
	}
	if err := errors.Join(os.RemoveAll(homes), os.Mkdir(homes, 0o755), os.WriteFile(filepath.Join(homes, unassignedFile), nil, 0o644)); err != nil {
		return err
	}
	var size int64
	// The slash follows a link, as some images have in the place of /home.
	return filepath.WalkDir(from+"/", func(path string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		if err == nil {
			const block = 4096
			if size += max(info.Size(), block); size > maxHomes {
				return fmt.Errorf("the image has more than %d MiB in /home, too much for the warm pool", maxHomes>>20)
			}
			name, _ := filepath.Rel(from, path)
			err = copyEntry(path, filepath.Join(homes, name), info.Mode())
		}
		if errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist) {
			return nil // no other pod could read it either
		}
		return err
	})
}

func copyEntry(from, to string, mode fs.FileMode) error {
	switch {
	case mode.IsDir():
		return os.MkdirAll(to, mode.Perm()|0o700)
	case mode.IsRegular():
		return copyFile(from, to, mode.Perm()|0o400)
	case mode&fs.ModeSymlink != 0:
		target, err := os.Readlink(from)
		if err != nil {
			return err
		}
		return os.Symlink(target, to)
	}
	return nil
}

// AssignUser gives a pod from the warm pool its user's home and account.
func AssignUser(user, shell string) error {
	home, marker := protocol.Home(user), protocol.Home(unassignedFile)
	if !exists(marker) {
		return errors.New("the volume was already assigned to a user")
	}
	// Any other pod hides what the image has there.
	if err := errors.Join(os.RemoveAll(home), os.Mkdir(home, 0o700), os.Remove(marker)); err != nil {
		return err
	}
	return errors.Join(addUser("/etc", user, shell), os.Chmod("/etc/"+podproto.PasswdFile, 0o444), os.Chmod("/etc/"+podproto.GroupFile, 0o444))
}

// moveHome turns a volume from the warm pool into one like any other. It is safe to interrupt at any point.
func moveHome(volume, user string) error {
	homes, home := filepath.Join(volume, podproto.HomesFolder), filepath.Join(volume, podproto.HomeFolder)
	if !exists(homes) {
		return nil
	}
	if own := filepath.Join(homes, user); !exists(homes, unassignedFile) {
		// Only an empty home is replaced, so nothing is ever overwritten.
		if err := os.Remove(home); err != nil && exists(home) {
			if exists(own) {
				return nil
			}
		} else if info, err := os.Lstat(own); err != nil || !info.IsDir() {
			// The user has put their home elsewhere in it. A link must never
			// be mounted, as the kubelet would follow it to any folder of the volume.
			return os.Rename(homes, home)
		} else {
			_ = os.Chmod(own, info.Mode()|0o700) // moving a folder needs write permission on it
			if err := os.Rename(own, home); err != nil {
				return err
			}
		}
	}
	// The rest may not all be removable, and must not be taken for a home at the next start.
	rest := homes + "-rest"
	if err := os.Rename(homes, rest); err != nil {
		return err
	}
	_ = os.RemoveAll(rest)
	return nil
}
