//go:build linux

package machine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/sudo"
)

const (
	ownDir   = "/.postern"
	initPath = ownDir + "/init"
	// The kernel lets a user namespace mount sysfs only if its tree has one already. This one is the host's, so it is covered.
	coveredSysfs = ownDir + "/kernel/sys"
	// DockerScript is where the last `docker` on the PATH leads. While nothing is there, shells find none.
	DockerScript = protocol.RunDir + "/docker"
)

// extraDevices are for FUSE, and for containers' networks. They give nothing to a process that the namespaces confine.
var extraDevices = map[string]uint64{"/dev/fuse": unix.Mkdev(10, 229), "/dev/net/tun": unix.Mkdev(10, 200)}

// populate mounts everything in the root folder, which is this process's root by now.
func populate(config jailproto.Config, mounts []pendingMount) error {
	ids := config.Machine.IDs
	tmpfs := func(path string, flags uintptr, mode, owner int, size int64) error {
		// An empty file takes memory too, which no kill gives back.
		options := fmt.Sprintf("mode=%o,uid=%d,gid=%[2]d,size=%d,nr_inodes=%d", mode, ids.Host(owner), size, max(size/(8<<10), 4096))
		return mountNew("tmpfs", path, flags, options)
	}
	const small, plain = 8 << 20, unix.MS_NOSUID | unix.MS_NODEV
	err := errors.Join(
		tmpfs("/tmp", plain, 0o1777, 0, config.TempBytes),
		// A sandbox without root lets its user write there, so scripts do.
		tmpfs("/run", plain, 0o1777, 0, max(small, config.TempBytes/16)),
		tmpfs("/dev", unix.MS_NOSUID, 0o755, 0, small),
		tmpfs("/dev/shm", plain, 0o1777, 0, config.TempBytes/2),
		tmpfs(ownDir, unix.MS_NODEV, 0o755, 0, small),
		tmpfs(protocol.RunDir, plain, 0o755, jailproto.UID, small),
	)
	for _, pending := range mounts {
		if err != nil {
			return err
		}
		info, _ := pending.mount.Stat()
		if err = makeMountPoint(pending.target, info.IsDir()); err == nil {
			err = attach(pending.mount, pending.target)
		}
		if err = errors.Join(err, pending.mount.Close()); err != nil {
			err = fmt.Errorf("%s: %w", pending.target, err)
		}
	}
	for path, device := range extraDevices {
		_ = errors.Join(makeMountPoint(filepath.Dir(path), true), unix.Mknod(path, unix.S_IFCHR|0o666, int(device)))
	}
	for link, destination := range map[string]string{"ptmx": "pts/ptmx", "fd": "/proc/self/fd", "stdin": "fd/0", "stdout": "fd/1", "stderr": "fd/2"} {
		err = errors.Join(err, os.Symlink(destination, "/dev/"+link))
	}
	const inert = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC
	// A privileged container wants a writable one, in which the host's files still refuse it. A host may forbid either.
	if mountNew("sysfs", coveredSysfs, inert, "") != nil {
		_ = mountNew("sysfs", coveredSysfs, inert|unix.MS_RDONLY, "")
	}
	return errors.Join(err,
		tmpfs(filepath.Dir(coveredSysfs), plain|unix.MS_RDONLY, 0, 0, small),
		os.WriteFile(sudo.Path, sudo.Program(), 0o755), unix.Chmod(sudo.Path, unix.S_ISUID|0o755),
		os.Symlink(DockerScript, filepath.Dir(protocol.SupervisorPath)+"/docker"),
		unix.MountSetattr(unix.AT_FDCWD, ownDir, 0, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}),
		makeMountPoint("/sys", true),
		// Last, since its links lead out of any root folder.
		mountNew("proc", "/proc", inert, ""),
	)
}

func mountNew(kind, target string, flags uintptr, options string) error {
	err := makeMountPoint(target, true)
	if err == nil {
		err = unix.Mount(kind, target, kind, flags, options)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", target, err)
	}
	return nil
}

// makeMountPoint replaces whatever else the image or the user has put at path or above it, so that the mount is where its name says.
func makeMountPoint(path string, folder bool) error {
	for parent := range parents(strings.TrimPrefix(path, "/") + "/") {
		name := "/" + parent
		isFolder := folder || name != path
		if info, err := os.Lstat(name); err == nil && info.IsDir() == isFolder && info.Mode()&os.ModeSymlink == 0 {
			continue
		} else if err == nil {
			_ = os.Remove(name)
		}
		var err error
		if isFolder {
			err = os.Mkdir(name, 0o755)
		} else {
			err = unix.Mknod(name, unix.S_IFREG|0o644, 0)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
