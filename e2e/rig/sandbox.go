//go:build linux

package rig

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// Supervisor returns the process id of a local workspace's supervisor, or 0 if none runs.
func (g *Gateway) Supervisor(id string) int {
	pid := lockHolder(filepath.Join(g.Data, "workspaces", id))
	// In a machine the lock is held by the supervisor's parent.
	if command, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid)); strings.HasSuffix(string(command), "\x00machine\x00") {
		children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", pid))
		_, _ = fmt.Sscan(string(children), &pid)
	}
	return pid
}

func lockHolder(dir string) int {
	file, err := os.OpenFile(filepath.Join(dir, "lock"), os.O_WRONLY, 0)
	if err != nil {
		return 0
	}
	defer file.Close()
	lock := syscall.Flock_t{Type: syscall.F_WRLCK}
	if syscall.FcntlFlock(file.Fd(), syscall.F_GETLK, &lock) != nil || lock.Type == syscall.F_UNLCK {
		return 0
	}
	return int(lock.Pid)
}

// endSandboxes kills the local sandboxes that the last gateway left running.
func (g *Gateway) endSandboxes() {
	people, _ := filepath.Glob(g.Data + "/workspaces/*")
	agents, _ := filepath.Glob(g.Data + "/workspaces/*/agent")
	for _, dir := range append(agents, people...) {
		if pid := lockHolder(dir); pid > 0 {
			_ = syscall.Kill(pid, syscall.SIGKILL)
			Eventually(g.t, "a sandbox that was left has ended", func() bool { return lockHolder(dir) == 0 })
		}
		groups, _ := os.ReadFile(filepath.Join(dir, "cgroups"))
		for group := range strings.FieldsSeq(string(groups)) {
			Eventually(g.t, group+" is empty", func() bool { return syscall.Rmdir(group) != syscall.EBUSY })
		}
	}
}
