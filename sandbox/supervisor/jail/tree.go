//go:build linux

package jail

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
)

const (
	noSuidNoDev = unix.MOUNT_ATTR_NOSUID | unix.MOUNT_ATTR_NODEV
	readOnly    = noSuidNoDev | unix.MOUNT_ATTR_RDONLY
)

// tree builds the new root under RootDir. After its first error it does nothing more.
type tree struct{ err error }

func (t *tree) try(path string, step func(target string) error) {
	if t.err != nil {
		return
	}
	target := filepath.Join(jailproto.RootDir, path)
	err := os.MkdirAll(filepath.Dir(target), 0o755)
	if err == nil {
		err = step(target)
	}
	if err != nil {
		t.err = fmt.Errorf("%s: %w", path, err)
	}
}

func (t *tree) mount(kind, path string, flags uintptr, options string) {
	t.try(path, func(target string) error {
		if err := os.MkdirAll(target, 0o755); err != nil {
			return err
		}
		return unix.Mount(kind, target, kind, flags|unix.MS_NOSUID, options)
	})
}

func (t *tree) bind(source, path string, attributes uint64) {
	t.try(path, func(target string) error {
		info, err := os.Stat(source)
		if err != nil {
			return err
		}
		if info.IsDir() {
			err = os.Mkdir(target, 0o755)
		} else {
			err = unix.Mknod(target, unix.S_IFREG|0o644, 0)
		}
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
		if err := unix.Mount(source, target, "", unix.MS_BIND|unix.MS_REC, ""); err != nil {
			return err
		}
		return unix.MountSetattr(unix.AT_FDCWD, target, unix.AT_RECURSIVE, &unix.MountAttr{Attr_set: attributes})
	})
}

func (t *tree) symlink(destination, path string) {
	t.try(path, func(target string) error { return os.Symlink(destination, target) })
}

// show keeps a symbolic link a link, so that it shows nothing that is not visible anyway.
func (t *tree) show(path string) {
	if destination, err := os.Readlink(path); err == nil {
		t.symlink(destination, path)
	} else if _, err := os.Stat(path); err == nil {
		t.bind(path, path, readOnly)
	}
}

func (t *tree) hide(path string) {
	if info, err := os.Lstat(filepath.Join(jailproto.RootDir, path)); err != nil {
		return // not visible to begin with
	} else if info.IsDir() {
		t.mount("tmpfs", path, unix.MS_RDONLY, "mode=0755")
	} else {
		t.bind("/dev/null", path, readOnly)
	}
}

// buildTree replaces the root. Nothing of the host remains but what is mounted here.
func buildTree(config jailproto.Config, files etc.Image) error {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	var t tree
	t.mount("tmpfs", "/", unix.MS_NODEV, "mode=0755,size=24m")
	t.mount("tmpfs", "/tmp", unix.MS_NODEV, tempOptions(config.TempBytes))
	for _, path := range config.Visible {
		t.show(path)
	}
	for _, path := range config.Hidden {
		t.hide(path)
	}
	own, err := etc.ForJail(config, files)
	t.err = cmp.Or(t.err, err)
	for _, file := range own {
		t.try(file.Path, func(string) error { return file.Write(jailproto.RootDir) })
	}

	t.bind(config.Checkout, protocol.CheckoutDir, noSuidNoDev)
	t.bind(jailproto.HomeDir, protocol.Home(config.User), noSuidNoDev)
	t.bind(jailproto.Binary, protocol.SupervisorPath, readOnly)
	t.mount("tmpfs", protocol.RunDir, unix.MS_NODEV, "mode=0755,size=8m,nr_inodes=4k")
	t.mount("tmpfs", "/run", unix.MS_NODEV, "mode=0755,size=8m,nr_inodes=4k")
	t.symlink("/run", "/var/run")
	t.symlink("/tmp", "/var/tmp")
	t.mount("proc", "/proc", unix.MS_NODEV|unix.MS_NOEXEC, "")
	// Runtimes count processors here. A host may mask parts of /sys, and then the kernel refuses a new one.
	new(tree).mount("sysfs", "/sys", unix.MS_RDONLY|unix.MS_NODEV|unix.MS_NOEXEC, "")

	for _, device := range []string{"null", "zero", "full", "random", "urandom", "tty"} {
		t.bind("/dev/"+device, "/dev/"+device, unix.MOUNT_ATTR_NOSUID|unix.MOUNT_ATTR_RDONLY)
	}
	t.mount("devpts", "/dev/pts", unix.MS_NOEXEC, "newinstance,ptmxmode=0666,mode=0620,max=512")
	t.mount("tmpfs", "/dev/shm", unix.MS_NODEV, tempOptions(config.TempBytes/2))
	t.symlink("pts/ptmx", "/dev/ptmx")
	t.symlink("/proc/self/fd", "/dev/fd")
	for fd, name := range []string{"stdin", "stdout", "stderr"} {
		t.symlink(fmt.Sprint("/proc/self/fd/", fd), "/dev/"+name)
	}
	t.fill(files)
	if t.err != nil {
		return t.err
	}
	if err := pivot(); err != nil {
		return err
	} else if err := addTrust(config); err != nil {
		return err
	}
	return unix.MountSetattr(unix.AT_FDCWD, "/", 0, &unix.MountAttr{Attr_set: readOnly})
}

// tempOptions bound files too, since an empty one takes memory that no kill gives back.
func tempOptions(size int64) string {
	return fmt.Sprintf("mode=1777,size=%d,nr_inodes=%d", size, max(size/(8<<10), 1024))
}

// pivot stacks the old root on the new one and detaches it, as pivot_root(2) describes.
func pivot() error {
	if err := unix.Chdir(jailproto.RootDir); err != nil {
		return err
	}
	if err := unix.PivotRoot(".", "."); err != nil {
		return err
	}
	if err := unix.Unmount(".", unix.MNT_DETACH); err != nil {
		return err
	}
	return unix.Chdir("/")
}
