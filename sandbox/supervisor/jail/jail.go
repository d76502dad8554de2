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
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
	"github.com/postern-ssh/postern/sandbox/supervisor/limits"
	"github.com/postern-ssh/postern/sandbox/supervisor/network"
	"github.com/postern-ssh/postern/sandbox/supervisor/seccomp"
)

// Enter does not return: it becomes the supervisor, or reports on StatusFD and exits.
func Enter() {
	// Capabilities and seccomp filters belong to a thread, and exec keeps the caller's.
	runtime.LockOSThread()
	unix.CloseOnExec(jailproto.StatusFD)
	unix.CloseOnExec(jailproto.ImageFD)
	err := enter()
	_, _ = fmt.Fprint(os.NewFile(jailproto.StatusFD, "status"), err)
	os.Exit(1)
}

func enter() error {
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
	var files etc.Image
	env := []string{"LANG=C.UTF-8"}
	if config.Image != nil {
		var err error
		if files, err = receiveImage(); err != nil {
			return fmt.Errorf("receive the image: %w", err)
		}
		env = config.Image.Env
	}

	unix.Umask(0o022)
	for _, step := range []struct {
		name string
		do   func() error
	}{
		{"set up the network", func() error { return network.SetUp(config.Hostname) }},
		{"build the file tree", func() error { return buildTree(config, files) }},
		{"limit processes", func() error { return limits.SetProcessLimit(config.MaxProcesses) }},
		{"drop privileges", dropPrivileges},
		{"filter system calls", func() error { return seccomp.Confine(config.Nesting) }},
	} {
		if err := step.do(); err != nil {
			return fmt.Errorf("%s: %w", step.name, err)
		}
	}
	args := []string{protocol.SupervisorPath, "serve", fmt.Sprint("-boot-fd=", jailproto.BootFD), fmt.Sprint("-listen-fd=", jailproto.ListenerFD)}
	return syscall.Exec(protocol.SupervisorPath, args, append(env, "PATH="+config.Path))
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
