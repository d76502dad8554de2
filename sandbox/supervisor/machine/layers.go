//go:build linux

package machine

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

// stranger owns no file anywhere: no process has an id of the images' range, and no image has its last.
const stranger = jailproto.ImageIDs + jailproto.RangeSize - 1

// dpkgLocks are private on the host, and dpkg makes new ones.
var dpkgLocks = []string{"/var/lib/dpkg/lock", "/var/lib/dpkg/lock-frontend", "/var/lib/dpkg/triggers/Lock"}

// stage is a scratch folder, where mounts are put together before the machine gets them.
type stage struct {
	ids     jailproto.IDs
	folders int
}

// newFolder returns an empty folder of the machine's root. Its name is relative, and needs no quoting in a mount's options.
func (s *stage) newFolder() (string, error) {
	s.folders++
	name := filepath.Join(jailproto.RootDir, fmt.Sprint(s.folders))
	return name, errors.Join(os.Mkdir(name, 0o755), os.Chown(name, s.ids.First, s.ids.First))
}

// shift shows source read-only, with the files that rootID owns on the disk as those of the machine's root, and so on. It copies nothing.
func (s *stage) shift(source string, namespace *os.File) (string, error) {
	target, err := s.show(source, unix.MountAttr{Attr_set: unix.MOUNT_ATTR_IDMAP, Userns_fd: uint64(namespace.Fd())})
	if err != nil {
		return "", fmt.Errorf("make an id-mapped mount of %s: %w", source, err)
	}
	return target, nil
}

// show mounts source read-only in a new folder, without what is mounted within it.
func (s *stage) show(source string, attributes unix.MountAttr) (string, error) {
	attributes.Attr_set |= unix.MOUNT_ATTR_RDONLY
	mount, err := clone(source, 0, attributes)
	if err != nil {
		return "", err
	}
	defer mount.Close()
	target, err := s.newFolder()
	if err != nil {
		return "", err
	}
	return target, attach(mount, target)
}

// shiftingNamespace returns the user namespace for shift, where rootID is root's id on the disk.
func (s *stage) shiftingNamespace(rootID int) (*os.File, error) {
	// Only a process can make one. Being traced, it stops before it has run anything.
	pid, err := syscall.ForkExec("./"+jailproto.Binary, []string{jailproto.Binary}, &syscall.ProcAttr{Sys: &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWUSER, UidMappings: idMap(s.ids, rootID), GidMappings: idMap(s.ids, rootID), Ptrace: true,
	}})
	if err != nil {
		return nil, fmt.Errorf("make a user namespace: %w", err)
	}
	defer func() {
		_ = unix.Kill(pid, unix.SIGKILL)
		for status := unix.WaitStatus(0x7f); status.Stopped(); {
			if _, err := unix.Wait4(pid, &status, 0, nil); err != nil && !errors.Is(err, unix.EINTR) {
				return
			}
		}
	}()
	return os.Open(fmt.Sprintf("/proc/%d/ns/user", pid))
}

// guard shows what every user of the host may read in a shifted folder of the host's, less the hidden paths.
//
// Shifted, the host's private files belong to the machine's root. But an overlay reads its layers with the rights of
// whoever mounted it, so one that a stranger mounts opens no such file, whenever that was made.
func (s *stage) guard(shifted, path string, hidden []string) (string, error) {
	mask, err := s.newFolder()
	for _, secret := range hidden {
		if name, within := strings.CutPrefix(secret, path+"/"); within && err == nil {
			err = s.whiteOut(mask, shifted, name)
		}
	}
	target, targetErr := s.newFolder()
	if err := errors.Join(err, targetErr); err != nil {
		return "", err
	}
	return target, asFileOwner(stranger, func() error {
		if _, _, errno := unix.RawSyscall(unix.SYS_SETGROUPS, 0, 0, 0); errno != 0 {
			return errno
		}
		if err := useOnly(unix.CAP_SYS_ADMIN); err != nil {
			return err
		}
		return unix.Mount("host", target, "overlay", unix.MS_RDONLY, "userxattr,lowerdir="+mask+":"+shifted)
	})
}

// whiteOut makes name vanish from the layers below mask.
func (s *stage) whiteOut(mask, below, name string) error {
	// The mask's folders stand in for those below, so they must not open one that is private.
	for parent := range parents(name) {
		info, err := os.Lstat(filepath.Join(below, parent))
		if err != nil || !info.IsDir() {
			return nil // there is nothing to hide
		}
		folder := filepath.Join(mask, parent)
		if err := os.Mkdir(folder, info.Mode().Perm()); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		} else if made, _ := os.Lstat(folder); made == nil || !made.IsDir() {
			return nil // a folder above it is hidden
		}
		if err := os.Chown(folder, s.ids.First, s.ids.First); err != nil {
			return err
		}
	}
	target := filepath.Join(mask, name)
	return errors.Join(os.RemoveAll(target), unix.Mknod(target, unix.S_IFCHR, 0))
}

// overlay mounts the layer's part at path over lowers, of which the first is on top.
func (s *stage) overlay(path string, lowers ...string) (string, error) {
	upper, err := s.upper(path)
	if err != nil {
		return "", err
	}
	defer upper.Close()
	work := filepath.Join(jailproto.LayerDir, jailproto.WorkDir, fmt.Sprintf("%x", path))
	target, err := s.newFolder()
	if err := errors.Join(err, os.MkdirAll(work, 0o700)); err != nil {
		return "", err
	}
	// With userxattr the layer holds whole files and plain marks, which mean the same over another image, and the kernel distrusts them.
	options := fmt.Sprintf("userxattr,index=off,lowerdir=%s,upperdir=/proc/self/fd/%d,workdir=%s", strings.Join(lowers, ":"), upper.Fd(), work)
	if err := unix.Mount("overlay", target, "overlay", unix.MS_NODEV, options); err != nil {
		return "", fmt.Errorf("mount an overlay for %s: %w", path, err)
	}
	return target, nil
}

// upper opens the layer's folder for path. The layer is its user's, so whatever else stands in the way is removed, and no link is followed.
func (s *stage) upper(path string) (*os.File, error) {
	root, err := os.OpenRoot(jailproto.LayerDir)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	name := filepath.Join(jailproto.UpperDir, path)
	for folder := range parents(name + "/") {
		if info, err := root.Lstat(folder); err == nil && info.IsDir() {
			continue
		}
		if err := errors.Join(root.RemoveAll(folder), root.Mkdir(folder, 0o755), root.Lchown(folder, s.ids.First, s.ids.First)); err != nil {
			return nil, err
		}
	}
	return root.Open(name)
}

// parents yields what comes before each slash of a relative path.
func parents(path string) func(yield func(string) bool) {
	return func(yield func(string) bool) {
		for i, c := range path {
			if c == '/' && !yield(path[:i]) {
				return
			}
		}
	}
}

// clone returns a detached copy of the mount at source.
func clone(source string, flags uint, attributes unix.MountAttr) (*os.File, error) {
	fd, err := unix.OpenTree(unix.AT_FDCWD, source, flags|unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC)
	if err != nil {
		return nil, err
	}
	mount := os.NewFile(uintptr(fd), source)
	if err := unix.MountSetattr(fd, "", flags|unix.AT_EMPTY_PATH, &attributes); err != nil {
		return nil, errors.Join(err, mount.Close())
	}
	return mount, nil
}

func attach(mount *os.File, target string) error {
	return unix.MoveMount(int(mount.Fd()), "", unix.AT_FDCWD, target, unix.MOVE_MOUNT_F_EMPTY_PATH)
}
