//go:build linux

package reaper

import (
	"fmt"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// A Command describes a process to start. It leads a new session and process group.
type Command struct {
	Path string   // the executable; PATH is not searched
	Args []string // with argv[0]
	Env  []string // the whole environment: nothing is inherited
	Dir  string

	// A nil stream is /dev/null. The caller still owns the files, and closes them after Start.
	Stdin, Stdout, Stderr *os.File

	// Terminal makes Stdin the controlling terminal.
	Terminal bool

	// These need capabilities that a supervisor has only in a machine.
	Groups       []uint32
	Capabilities []uintptr
}

// A Process is a started Command. It is collected whether or not anybody waits for it.
type Process struct {
	Pid int

	reaper *Reaper
	done   chan struct{}
	status syscall.WaitStatus // written once, before done closes
}

// Start runs cmd with default signal dispositions, an empty signal mask and three descriptors.
func (r *Reaper) Start(cmd Command) (*Process, error) {
	streams := []*os.File{cmd.Stdin, cmd.Stdout, cmd.Stderr}
	attr := &syscall.ProcAttr{
		Dir: cmd.Dir,
		Env: cmd.Env,
		Sys: &syscall.SysProcAttr{Setsid: true, Setctty: cmd.Terminal, AmbientCaps: cmd.Capabilities},
	}
	if cmd.Groups != nil {
		attr.Sys.Credential = &syscall.Credential{Uid: uint32(os.Getuid()), Gid: uint32(os.Getgid()), Groups: cmd.Groups}
	}
	for _, f := range streams {
		if f == nil {
			null, err := os.OpenFile(os.DevNull, os.O_RDWR, 0)
			if err != nil {
				return nil, err
			}
			defer func() { _ = null.Close() }()
			f = null
		}
		attr.Files = append(attr.Files, f.Fd())
	}
	defer runtime.KeepAlive(streams)

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.children == nil || r.ending {
		return nil, ErrClosed
	}
	var pid int
	err := r.onForkThread(func() (err error) { pid, err = forkWithDefaultSignals(cmd.Path, cmd.Args, attr); return err })
	if err != nil {
		return nil, &os.PathError{Op: "start", Path: cmd.Path, Err: err}
	}
	if err := r.limitFamily(pid); err != nil {
		_ = unix.Kill(-pid, unix.SIGKILL) // The loop collects it like an orphan.
		return nil, fmt.Errorf("limit the processes of %s: %w", cmd.Path, err)
	}
	p := &Process{Pid: pid, reaper: r, done: make(chan struct{})}
	r.children[pid] = p
	return p, nil
}

// PrepareForks runs prepare on a thread that starts every later process, which inherits what belongs to a thread, such as a seccomp filter.
func (r *Reaper) PrepareForks(prepare func() error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.forks == nil {
		r.forks = make(chan func())
		go func(forks <-chan func()) {
			runtime.LockOSThread()
			for work := range forks {
				work()
			}
		}(r.forks)
	}
	return r.onForkThread(prepare)
}

// onForkThread is called with mu held.
func (r *Reaper) onForkThread(work func() error) error {
	if r.forks == nil {
		return work()
	}
	result := make(chan error)
	r.forks <- func() { result <- work() }
	return <-result
}

// Done is closed when the process has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Wait blocks until the process has ended. Any number of callers may wait.
func (p *Process) Wait() syscall.WaitStatus {
	<-p.done
	return p.status
}

// Signal sends sig to the process's group, or returns os.ErrProcessDone once the leader has ended.
func (p *Process) Signal(sig syscall.Signal) error {
	p.reaper.mu.Lock()
	defer p.reaper.mu.Unlock()
	if p.reaper.children[p.Pid] != p {
		return os.ErrProcessDone
	}
	return unix.Kill(-p.Pid, sig)
}
