package inpod

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// A pod's mounts are fixed when it starts, so one for the warm pool cannot have
// /home/USER. It has HomesFolder at /home, and its successor moves the home out of that.

const (
	// maxHomes bounds what the image's own home folders take of a volume.
	maxHomes = 64 << 20
	// vacantFile is in HomesFolder until a user moves in. Only with it may that folder be thrown away.
	vacantFile = ".postern-vacant"
)

func exists(path ...string) bool {
	_, err := os.Lstat(filepath.Join(path...))
	return !errors.Is(err, fs.ErrNotExist)
}

// CopyHomes keeps what the image has in from within sight, once HomesFolder covers that.
func CopyHomes(from, volume string) error {
	homes := filepath.Join(volume, HomesFolder)
	if exists(homes) && !exists(homes, vacantFile) {
		return nil // a kubelet that has lost track of a pod repeats its init containers
	}
	if err := errors.Join(os.RemoveAll(homes), os.Mkdir(homes, 0o755), os.WriteFile(filepath.Join(homes, vacantFile), nil, 0o644)); err != nil {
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

// MoveIn makes a pod of the warm pool one user's.
func MoveIn(user, shell string) error {
	home, vacant := protocol.Home(user), protocol.Home(vacantFile)
	if !exists(vacant) {
		return errors.New("the volume has been used")
	}
	// Any other pod hides what the image has there.
	if err := errors.Join(os.RemoveAll(home), os.Mkdir(home, 0o700), os.Remove(vacant)); err != nil {
		return err
	}
	return errors.Join(addUser("/etc", user, shell), os.Chmod("/etc/"+PasswdFile, 0o444), os.Chmod("/etc/"+GroupFile, 0o444))
}

// moveHome turns a volume from the warm pool into one like any other. It can be cut short anywhere.
func moveHome(volume, user string) error {
	homes, home := filepath.Join(volume, HomesFolder), filepath.Join(volume, HomeFolder)
	if !exists(homes) {
		return nil
	}
	if own := filepath.Join(homes, user); !exists(homes, vacantFile) {
		// Only an empty one gives way, so nothing is ever overwritten.
		if err := os.Remove(home); err != nil && exists(home) {
			if exists(own) {
				return nil
			}
		} else if info, err := os.Lstat(own); err != nil || !info.IsDir() {
			// The user has put their home elsewhere in it. A link must never
			// be mounted, as the kubelet would follow it to any folder of the volume.
			return os.Rename(homes, home)
		} else {
			_ = os.Chmod(own, info.Mode()|0o700) // moving a folder takes the right to write to it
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
