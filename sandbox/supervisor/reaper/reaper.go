//go:build linux

// Package reaper starts a sandbox's processes and collects every exit, orphans' included.
//
// The supervisor is PID 1, so it must wait for any child at all. That takes statuses away
// from os/exec: a process that has a Reaper starts all its children through it.
package reaper

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

// ErrClosed is returned by Start after Close or EndAll.
var ErrClosed = errors.New("the sandbox is stopping")

// running keeps a process to one Reaper, since two would take each other's statuses.
var running atomic.Bool

// A Reaper owns wait4(-1) for the whole process.
type Reaper struct {
	maxProcs uint64
	sigchld  chan os.Signal
	stopped  chan struct{}

	// mu is held from a fork until the child is in children, around each wait4, and around
	// each kill. So no status arrives unclaimed, and no signal reaches a recycled pid.
	mu       sync.Mutex
	children map[int]*Process // nil once closed
	forks    chan func()      // nil until PrepareForks
	ending   bool             // EndAll has begun
}

// New makes this process the parent of its descendants' orphans and begins to collect them.
// When maxProcs is above zero, it is the RLIMIT_NPROC of each child.
func New(maxProcs uint64) (*Reaper, error) {
	if err := closeInheritedOnExec(); err != nil {
		return nil, err
	}
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		return nil, fmt.Errorf("become a subreaper: %w", err)
	}
	if !running.CompareAndSwap(false, true) {
		return nil, errors.New("this process already has a reaper")
	}
	r := &Reaper{
		maxProcs: maxProcs,
		sigchld:  make(chan os.Signal, 1),
		stopped:  make(chan struct{}),
		children: make(map[int]*Process),
	}
	signal.Notify(r.sigchld, unix.SIGCHLD)
	go r.run()
	return r, nil
}

// Close stops collecting. Children that still run are left running, and their Done never closes.
func (r *Reaper) Close() {
	r.mu.Lock()
	wasOpen := r.children != nil
	r.children = nil
	r.mu.Unlock()
	if !wasOpen {
		return
	}
	signal.Stop(r.sigchld)
	close(r.sigchld)
	<-r.stopped
	_ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0) // New showed that the call is allowed.
	running.Store(false)
}

func (r *Reaper) run() {
	defer close(r.stopped)
	// Signals merge, so each stands for any number of exits. The first round, before any
	// signal, takes the children that ended before New.
	for open := true; open; _, open = <-r.sigchld {
		for more := true; more; {
			more = r.collect()
		}
	}
}

// collect takes one status, and reports whether another may be waiting.
func (r *Reaper) collect() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	var status syscall.WaitStatus
	pid, err := syscall.Wait4(-1, &status, syscall.WNOHANG|syscall.WALL, nil)
	if pid <= 0 {
		return errors.Is(err, syscall.EINTR)
	}
	// A child that calls PTRACE_TRACEME reports its stops here, although nobody asked.
	if p, ok := r.children[pid]; ok && !status.Stopped() {
		delete(r.children, pid)
		p.status = status
		close(p.done)
	}
	return true
}
