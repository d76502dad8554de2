//go:build linux

package reaper

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// maxCaughtUp bounds the processes that one start looks at.
const maxCaughtUp = 1024

// limitFamily limits a new child. Go runs no code between fork and exec, so the child may have forked
// already. In a PID namespace of our own, all that it can have started have the ids that follow its own.
func (r *Reaper) limitFamily(child int) error {
	if err := r.limit(child); err != nil || os.Getpid() != 1 {
		return err
	}
	for pid := child + 1; pid <= child+maxCaughtUp && pid <= lastPID(); pid++ {
		if isOwnThread := unix.Tgkill(1, pid, 0) == nil; !isOwnThread {
			_ = r.limit(pid)
		}
	}
	return nil
}

// lastPID returns the id that was last given out in this namespace, or 0.
func lastPID() int {
	load, _ := os.ReadFile("/proc/loadavg")
	text := strings.TrimSpace(string(load))
	pid, _ := strconv.Atoi(text[strings.LastIndexByte(text, ' ')+1:])
	return pid
}

// limit makes the kernel pick a process before the supervisor when memory runs out. It also
// keeps a fork bomb below the supervisor's own limit, which that needs for threads and logins.
func (r *Reaper) limit(pid int) error {
	_ = os.WriteFile(fmt.Sprintf("/proc/%d/oom_score_adj", pid), []byte("1000"), 0) // it may have ended, or hide itself
	if r.maxProcs == 0 {
		return nil
	}
	var limit unix.Rlimit
	err := unix.Prlimit(pid, unix.RLIMIT_NPROC, nil, &limit)
	if err == nil {
		limit = unix.Rlimit{Cur: min(limit.Cur, r.maxProcs), Max: min(limit.Max, r.maxProcs)}
		err = unix.Prlimit(pid, unix.RLIMIT_NPROC, &limit, nil)
	}
	if errors.Is(err, unix.ESRCH) {
		return nil
	}
	return err
}
