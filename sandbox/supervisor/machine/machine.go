//go:build linux

// Package machine starts a sandbox whose user has root, and a root file system that keeps its changes.
//
// Run starts as the host's root, or as a pod's. It builds the file tree, and then starts the supervisor in a new user namespace with a
// copy of that tree. The kernel locks the mounts of such a copy, so root inside can neither uncover nor unprotect anything.
//
// The supervisor shares its namespaces with that root, which still cannot read or trace it: its program is a file that nobody
// inside may read, and the kernel then leaves its memory to the user namespace above (would_dump in fs/exec.c).
package machine

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/limits"
	"github.com/postern-ssh/postern/sandbox/supervisor/seccomp"
)

// InitCommand is the subcommand that calls Init, and then serves.
const InitCommand = "init"

const namespaces = unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWIPC | unix.CLONE_NEWUTS | unix.CLONE_NEWNET | unix.CLONE_NEWCGROUP

// Run does not return: it exits as the supervisor did, or reports on StatusFD why there is none.
func Run() {
	runtime.LockOSThread() // credentials and seccomp filters belong to a thread
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, unix.SIGTERM, unix.SIGCONT)
	pid, err := start()
	if err != nil {
		_, _ = fmt.Fprint(os.NewFile(jailproto.StatusFD, "status"), err)
		os.Exit(1)
	}
	go func() {
		for received := range signals {
			_ = unix.Kill(pid, received.(unix.Signal))
		}
	}()
	var status unix.WaitStatus
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		_, err = unix.Wait4(pid, &status, 0, nil)
	}
	if status.Signaled() {
		os.Exit(jailproto.KilledStatus)
	}
	os.Exit(status.ExitStatus())
}

func start() (pid int, err error) {
	if os.Getpid() != 1 {
		return 0, errors.New("this subcommand is only for the gateway, which runs it in new namespaces")
	}
	for fd := jailproto.LockFD; fd <= jailproto.ImageFD; fd++ {
		unix.CloseOnExec(fd)
	}
	if err := unix.FcntlFlock(jailproto.LockFD, unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}); err != nil {
		return 0, fmt.Errorf("the sandbox is already running: %w", err)
	}
	var config jailproto.Config
	var limited bool
	pipe := json.NewDecoder(os.NewFile(jailproto.ConfigFD, "config"))
	if err := pipe.Decode(&config); err != nil {
		return 0, fmt.Errorf("read the configuration: %w", err)
	}
	unix.Umask(0)
	if err := buildRoot(config); err != nil {
		return 0, fmt.Errorf("build the root file system: %w", err)
	}
	unix.Umask(0o022)
	// The supervisor takes this process's cgroups for its root, so the driver must have set them.
	if err := pipe.Decode(&limited); err != nil {
		return 0, fmt.Errorf("wait for the sandbox's limits: %w", err)
	}
	return startInit(config)
}

// startInit leaves this process with no privilege but that of a user namespace's owner.
func startInit(config jailproto.Config) (pid int, err error) {
	ids := config.Machine.IDs
	// The kernel counts a namespace's processes and inotify watches against its owner, so each side has its own, which is nobody inside.
	owner := ids.First + jailproto.UID
	if config.Machine.Agent || config.Machine.Pod != nil {
		owner = ids.First + ids.Count
	}
	if err := errors.Join(limits.SetProcessLimit(config.MaxProcesses), seccomp.Confine(true), syscall.Setgroups(nil), syscall.Setresgid(owner, owner, owner), becomeKeepingCapabilities(owner)); err != nil {
		return 0, fmt.Errorf("give up root: %w", err)
	}
	env := []string{"LANG=C.UTF-8"}
	if config.Image != nil {
		env = config.Image.Env
	}
	const closed = ^uintptr(0)
	pid, err = syscall.ForkExec(initPath, []string{jailproto.Binary, InitCommand, config.Hostname, config.User, config.Shell}, &syscall.ProcAttr{
		Env: append(env, "PATH="+config.Path),
		// The image's variables could point the supervisor at /proc/self/fd, so it gets no file of the host but its log.
		Files: []uintptr{0, 1, 2, jailproto.LockFD: closed, jailproto.ConfigFD: closed, jailproto.StatusFD, jailproto.BootFD, jailproto.ListenerFD},
		Sys: &syscall.SysProcAttr{
			Setsid: true, Cloneflags: namespaces, UidMappings: idMap(ids, 0), GidMappings: idMap(ids, 0), GidMappingsEnableSetgroups: true,
			Credential: &syscall.Credential{Uid: jailproto.UID, Gid: jailproto.UID}, AmbientCaps: initCapabilities,
		},
	})
	if err != nil {
		return 0, fmt.Errorf("start the supervisor: %w", err)
	}
	if err := errors.Join(syscall.Setresuid(owner, owner, owner), setCapabilities(nil, nil)); err != nil {
		return 0, fmt.Errorf("give up root: %w", err)
	}
	for _, fd := range []int{jailproto.StatusFD, jailproto.BootFD, jailproto.ListenerFD} {
		_ = unix.Close(fd)
	}
	return pid, nil
}

// idMap is the mapping of a user namespace, in which the machine's root has the id inside.
func idMap(ids jailproto.IDs, inside int) []syscall.SysProcIDMap {
	return []syscall.SysProcIDMap{
		{ContainerID: inside, HostID: ids.First, Size: jailproto.UID},
		{ContainerID: inside + jailproto.UID, HostID: ids.User, Size: 1},
		{ContainerID: inside + jailproto.UID + 1, HostID: ids.First + jailproto.UID + 1, Size: ids.Count - jailproto.UID - 1},
	}
}
