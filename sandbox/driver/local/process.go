//go:build linux

package local

import (
	"errors"
	"io/fs"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// process is a supervisor, held by a pidfd so that no signal reaches a recycled pid.
// It is PID 1 of its namespace: when it has ended, so has everything in the sandbox.
type process struct {
	pidfd  *os.File
	done   chan struct{}
	status unix.WaitStatus // set before done closes; zero for one that an earlier gateway started
}

// watch returns nil if the process is already gone.
func watch(pid int, child bool) (*process, error) {
	fd, err := unix.PidfdOpen(pid, unix.PIDFD_NONBLOCK)
	if errors.Is(err, unix.ESRCH) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	p := &process{pidfd: os.NewFile(uintptr(fd), "pidfd"), done: make(chan struct{})}
	raw, err := p.pidfd.SyscallConn()
	if err != nil {
		return nil, err
	}
	go func() {
		defer close(p.done)
		defer p.release()
		// Read parks on the runtime's poller, so a running sandbox costs no thread.
		if raw.Read(exited) == nil && child {
			_, _ = unix.Wait4(pid, &p.status, 0, nil)
		}
	}()
	return p, nil
}

func exited(pidfd uintptr) bool {
	for {
		ready, err := unix.Poll([]unix.PollFd{{Fd: int32(pidfd), Events: unix.POLLIN}}, 0)
		if !errors.Is(err, unix.EINTR) {
			return ready > 0
		}
	}
}

// lockHolder finds a supervisor by the lock that it holds. Unlike a pid file, that cannot go stale.
func lockHolder(path string) (*process, error) {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	holder := func() (int, error) {
		lock := unix.Flock_t{Type: unix.F_WRLCK}
		if err := unix.FcntlFlock(file.Fd(), unix.F_GETLK, &lock); err != nil || lock.Type == unix.F_UNLCK {
			return 0, err
		}
		return int(lock.Pid), nil
	}
	pid, err := holder()
	if pid <= 0 {
		return nil, err
	}
	p, err := watch(pid, false)
	// It may have ended, and its pid been reused, just before the pidfd was opened.
	if again, _ := holder(); p != nil && again != pid {
		p.release()
		return nil, nil
	}
	return p, err
}

func (p *process) control(use func(pidfd uintptr)) {
	if raw, err := p.pidfd.SyscallConn(); err == nil {
		_ = raw.Control(use) // fails once the process has ended
	}
}

func (p *process) alive() (alive bool) {
	p.control(func(pidfd uintptr) { alive = !exited(pidfd) })
	return alive
}

func (p *process) signal(signal unix.Signal) {
	p.control(func(pidfd uintptr) { _ = unix.PidfdSendSignal(int(pidfd), signal, nil, 0) })
}

func (p *process) release() { _ = p.pidfd.Close() }

// processTable has each sandbox's supervisor. One that has ended stays until Stop or Start.
type processTable struct {
	mu   sync.Mutex
	byID map[string]*process
}

// find looks for the holder of lockPath unless it knows a live supervisor, since another replica may have started one.
func (t *processTable) find(id, lockPath string) (*process, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	known := t.byID[id]
	if known != nil && known.alive() {
		return known, nil
	}
	p, err := lockHolder(lockPath)
	if p == nil {
		return known, err
	}
	t.byID[id] = p
	return p, nil
}

func (t *processTable) set(id string, p *process) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byID[id] = p
}

func (t *processTable) delete(id string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.byID, id)
}

// releaseAll closes the pidfds, and leaves the processes running.
func (t *processTable) releaseAll() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range t.byID {
		p.release()
	}
	clear(t.byID)
}
