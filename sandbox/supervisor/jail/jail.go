//go:build linux

// Package jail is the first code that runs in a local sandbox's new
// namespaces: it builds the sandbox's file tree, gives up every privilege, and
// becomes the supervisor.
package jail

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

// Enter does not return: it becomes the supervisor, or reports on StatusFD and exits.
// shell is the host's, and is used unless there is an image.
func Enter(shell string) {
	// Capabilities and seccomp filters belong to a thread, and exec keeps the caller's.
	runtime.LockOSThread()
	unix.CloseOnExec(jailproto.StatusFD)
	unix.CloseOnExec(jailproto.ImageFD)
	err := enter(shell)
	_, _ = fmt.Fprint(os.NewFile(jailproto.StatusFD, "status"), err)
	os.Exit(1)
}

func enter(shell string) error {
	if os.Getpid() != 1 {
		return errors.New("this subcommand is only for the gateway, which runs it in new namespaces")
	}
	if err := unix.FcntlFlock(jailproto.LockFD, unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}); err != nil {
		return fmt.Errorf("the sandbox is already running: %w", err)
	}
	var config jailproto.Config
	pipe := os.NewFile(jailproto.ConfigFD, "config")
	if err := json.NewDecoder(pipe).Decode(&config); err != nil {
		return fmt.Errorf("read the configuration: %w", err)
	}
	_ = pipe.Close()
	var files image
	env := []string{"LANG=C.UTF-8"}
	if config.Image != nil {
		var err error
		if files, err = receiveImage(); err != nil {
			return fmt.Errorf("receive the image: %w", err)
		}
		shell, env = config.Image.Shell, config.Image.Env
	}

	unix.Umask(0o022)
	for _, step := range []struct {
		name string
		do   func() error
	}{
		{"set up the network", func() error { return setUpNetwork(config.Hostname) }},
		{"build the file tree", func() error { return buildTree(config, files, shell) }},
		{"limit processes", func() error { return limitProcesses(config.MaxProcesses) }},
		{"drop privileges", dropPrivileges},
		{"filter system calls", filterSyscalls},
	} {
		if err := step.do(); err != nil {
			return fmt.Errorf("%s: %w", step.name, err)
		}
	}
	args := []string{protocol.SupervisorPath, "serve", fmt.Sprint("-boot-fd=", jailproto.BootFD), fmt.Sprint("-listen-fd=", jailproto.ListenerFD)}
	return syscall.Exec(protocol.SupervisorPath, args, append(env, "PATH="+config.Path))
}

func setUpNetwork(hostname string) error {
	if err := unix.Sethostname([]byte(hostname)); err != nil {
		return err
	}
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	loopback, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	loopback.SetUint16(unix.IFF_UP)
	// The namespace is the user's alone, so port 80 needs no guarding. Some hosts mount /proc/sys read-only.
	_ = os.WriteFile("/proc/sys/net/ipv4/ip_unprivileged_port_start", []byte("0"), 0)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, loopback)
}

// limitProcesses needs no cgroup: since Linux 5.14 the count is kept per user namespace.
func limitProcesses(limit uint64) error {
	var current unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NPROC, &current); err != nil {
		return err
	}
	limit = min(limit, current.Max)
	return unix.Setrlimit(unix.RLIMIT_NPROC, &unix.Rlimit{Cur: limit, Max: limit})
}

func dropPrivileges() error {
	// The loop ends at the first capability that this kernel does not know.
	for capability := uintptr(0); ; capability++ {
		if err := unix.Prctl(unix.PR_CAPBSET_DROP, capability, 0, 0, 0); errors.Is(err, unix.EINVAL) {
			break
		} else if err != nil {
			return err
		}
	}
	// Emptying the permitted set empties the ambient one too.
	var none [2]unix.CapUserData
	if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]); err != nil {
		return err
	}
	return unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
}
