//go:build linux

package machine

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
	"github.com/postern-ssh/postern/sandbox/supervisor/network"
)

// The supervisor has the user's uid, and these capabilities within the machine's namespaces.
var (
	// With them it can stop and limit root's processes, tell which program each one is, and give a login its groups.
	// None opens a file, since it uses paths that users name.
	effectiveCapabilities = []uintptr{unix.CAP_KILL, unix.CAP_SYS_RESOURCE, unix.CAP_SYS_PTRACE, unix.CAP_SETGID}
	// The others are for AsRoot, and for programs that it starts with one.
	initCapabilities = append([]uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN, unix.CAP_SETUID, unix.CAP_CHOWN, unix.CAP_FOWNER, unix.CAP_FSETID, unix.CAP_SETFCAP, unix.CAP_DAC_OVERRIDE, unix.CAP_DAC_READ_SEARCH}, effectiveCapabilities...)
)

// Init is the first thing that the supervisor does in a machine. It exits if that fails.
func Init(hostname, user, shell string) {
	status := os.NewFile(jailproto.StatusFD, "status")
	err := errors.Join(setAllCapabilities(initCapabilities, effectiveCapabilities), AsRoot(func() error {
		if err := errors.Join(mountKernelFiles(), network.SetUp(hostname), unix.Lstat(protocol.SupervisorPath, &ownProgram)); err != nil {
			return err
		}
		// The user has a say in all of these files, and must get in to repair them.
		_ = errors.Join(etc.RestoreAccount(user, shell), makeRuntimeFolders())
		return nil
	}))
	if err != nil {
		_, _ = fmt.Fprint(status, "set up the machine: ", err)
		os.Exit(1)
	}
	_ = status.Close()
	_ = os.WriteFile("/proc/self/comm", []byte(jailproto.Binary), 0)
}

// AsRoot runs work with the rights of the machine's root over files and mounts. What work starts on other goroutines has none.
func AsRoot(work func() error) error { return asFileOwner(0, work) }

// ownProgram is what protocol.SupervisorPath was before any other process ran.
var ownProgram unix.Stat_t

// UncoverSupervisor takes away what root has mounted over the program that applies the policy to new processes.
func UncoverSupervisor() error {
	isOwn := func() bool {
		var now unix.Stat_t
		fd, err := unix.Openat2(unix.AT_FDCWD, protocol.SupervisorPath, &unix.OpenHow{Flags: unix.O_PATH | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_SYMLINKS})
		return err == nil && errors.Join(unix.Fstat(fd, &now), unix.Close(fd)) == nil && now.Dev == ownProgram.Dev && now.Ino == ownProgram.Ino
	}
	if isOwn() {
		return nil
	}
	// The machine's own mounts are locked, so these calls leave them.
	unmount := func(path string) bool { return unix.Unmount(path, unix.MNT_DETACH|unix.UMOUNT_NOFOLLOW) == nil }
	return AsRoot(func() error {
		for removed := true; !isOwn(); {
			if !removed {
				return fmt.Errorf("%s has been replaced", protocol.SupervisorPath)
			}
			removed = slices.ContainsFunc([]string{ownDir, filepath.Dir(protocol.SupervisorPath), protocol.SupervisorPath}, unmount)
		}
		return nil
	})
}

// mountKernelFiles mounts what must belong to the machine's own namespaces.
func mountKernelFiles() error {
	const inert = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC
	if err := errors.Join(mountNew("proc", "/proc", inert, ""), mountNew("devpts", "/dev/pts", unix.MS_NOSUID|unix.MS_NOEXEC, "newinstance,ptmxmode=0666,mode=0620,gid=5,max=512")); err != nil {
		return err
	}
	// A host may forbid these, and most programs do without.
	_ = mountNew("mqueue", "/dev/mqueue", inert, "")
	if mountNew("sysfs", "/sys", inert|unix.MS_RDONLY, "") == nil {
		_ = unix.Mount("cgroup2", "/sys/fs/cgroup", "cgroup2", inert, "")
	}
	// As under systemd, which container tools count on. Nothing spreads to the host, whose mounts were private when they were copied.
	return unix.Mount("", "/", "", unix.MS_REC|unix.MS_SHARED, "")
}

// makeRuntimeFolders makes the folders that packages expect in /run at boot, as tmpfiles.d(5) lists them.
func makeRuntimeFolders() error {
	accounts := etc.ReadAccounts()
	create := func(path string, mode uint32, uid, gid int) error {
		return errors.Join(os.MkdirAll(path, 0o755), os.Lchown(path, uid, gid), unix.Chmod(path, mode))
	}
	err := errors.Join(create("/run/lock", 0o1777, 0, 0), create(etc.ContainerLeases, 0o755, 0, 0), create(RuntimeDir, 0o700, jailproto.UID, jailproto.UID))
	packaged, _ := filepath.Glob("/usr/lib/tmpfiles.d/*.conf")
	local, _ := filepath.Glob("/etc/tmpfiles.d/*.conf")
	for _, file := range append(packaged, local...) {
		text, _ := etc.ReadFile(file)
		for line := range strings.Lines(text) {
			fields := append(strings.Fields(line), "-", "-", "-", "-", "-")
			// /run/systemd would make programs think that it runs.
			if path := filepath.Clean(strings.TrimPrefix(fields[1], "/var")); strings.EqualFold(fields[0], "d") && strings.HasPrefix(path, "/run/") && !strings.HasPrefix(path, "/run/systemd") {
				mode, badMode := strconv.ParseUint(fields[2], 8, 12)
				if badMode != nil {
					mode = 0o755
				}
				err = errors.Join(err, create(path, uint32(mode), accounts.UID(fields[3]), accounts.GID(fields[4])))
			}
		}
	}
	return err
}

// RuntimeDir is the user's XDG_RUNTIME_DIR.
var RuntimeDir = fmt.Sprint("/run/user/", jailproto.UID)
