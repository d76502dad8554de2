//go:build linux

package reaper

import (
	"os"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/supervisor/proc"
)

// stopPoll paces the wait for processes, since no event says that one which is not a child has ended.
const stopPoll = 5 * time.Millisecond

// HoldStreams keeps every pipe and terminal of this process open for that long, whoever closes it. It comes before
// the sessions of an ending sandbox are closed, so that no process dies of SIGHUP or SIGPIPE before it has had SIGTERM.
func (r *Reaper) HoldStreams(duration time.Duration) {
	r.mu.Lock() // a fork waits for a pipe of its own to close
	defer r.mu.Unlock()
	ptmx := unix.Mkdev(5, 2)
	var streams, copies []int
	entries, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		var stat unix.Stat_t
		fd, _ := strconv.Atoi(entry.Name())
		if unix.Fstat(fd, &stat) == nil && (stat.Mode&unix.S_IFMT == unix.S_IFIFO || stat.Rdev == ptmx) {
			streams = append(streams, fd)
		}
	}
	for _, fd := range streams {
		if held, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0); err == nil {
			copies = append(copies, held)
		}
	}
	time.AfterFunc(duration, func() {
		for _, fd := range copies {
			_ = unix.Close(fd)
		}
	})
}

// EndAll gives every process in the sandbox SIGTERM and then grace to end, and starts no more. It takes at most twice
// the grace. What a process starts in order to save its state gets no signal. The kernel kills the rest when PID 1 exits.
func (r *Reaper) EndAll(grace time.Duration) {
	r.mu.Lock()
	r.ending = true
	r.mu.Unlock()
	if os.Getpid() != 1 {
		return // outside a PID namespace of our own, the signals would reach unrelated processes
	}
	// While they are stopped none can fork unseen, and a script cannot go on to its next step when one is ended.
	_ = unix.Kill(-1, unix.SIGSTOP)
	live, stopped := proc.Others(), map[int]bool{}
	for _, p := range live {
		stopped[p.PID] = true
	}
	lastCall := time.Now().Add(grace)
	for deadline := lastCall; len(live) > 0; live = proc.Others() {
		now := time.Now()
		var waiting map[int]bool
		if now.Before(lastCall) {
			waiting = terminalKeepers(live)
		}
		due := slices.DeleteFunc(live, func(p proc.Process) bool { return !stopped[p.PID] || waiting[p.PID] })
		for _, p := range due {
			delete(stopped, p.PID)
			deadline = now.Add(grace)
			if _ = unix.Kill(p.PID, unix.SIGTERM); p.Interactive { // which ignores SIGTERM
				_ = unix.Kill(p.PID, unix.SIGHUP)
			}
		}
		for _, p := range slices.Backward(due) { // so that a parent does not find its child stopped
			_ = unix.Kill(p.PID, unix.SIGCONT)
		}
		if now.After(deadline) {
			return
		}
		time.Sleep(stopPoll)
	}
}

// terminalKeepers returns the processes whose end would send SIGHUP to one that still runs on a terminal:
// its session's leader, the interactive shell that started it, and a program such as tmux that holds the terminal.
func terminalKeepers(live []proc.Process) map[int]bool {
	interactive, keepers := map[int]bool{}, map[int]bool{}
	for _, p := range live {
		interactive[p.PID] = p.Interactive
	}
	for _, p := range live {
		if p.Terminal && p.PID != p.Session {
			keepers[p.Session] = true
		}
		if p.Terminal && (p.PID == p.Session || interactive[p.Parent]) {
			keepers[p.Parent] = true
		}
	}
	return keepers
}
