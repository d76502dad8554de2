//go:build linux

package sshd

import (
	"errors"
	"io"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/link"
)

// maxBacklog is the most that a pipe or terminal holds. Whatever comes beyond it after the
// process's end is from a background job, which must not put off the exit status for ever.
const maxBacklog = 1 << 20

// An outputEvent is a step of an output. Each output sends flushed, then ended, once each.
type outputEvent int

const (
	flushed outputEvent = iota // all that the process itself wrote has been sent
	ended                      // nothing more will be sent
)

// An output is our end of a job's stdout, stderr or terminal.
type output struct {
	file     *os.File
	terminal bool
	stopped  atomic.Bool
}

func (o *output) send(client io.Writer, events chan<- outputEvent) {
	err := link.Pump(client, streamOf(o.file))
	exited := errors.Is(err, os.ErrDeadlineExceeded) && !o.stopped.Load()
	if exited {
		_ = link.Pump(client, io.LimitReader(backlog{o.file}, maxBacklog))
	}
	events <- flushed
	// sshd waits for background jobs that hold a pipe, but not for those that hold the terminal.
	if !o.terminal {
		if exited && o.file.SetReadDeadline(time.Time{}) == nil {
			_ = link.Pump(client, o.file)
		}
		_ = o.file.Close()
	}
	events <- ended
}

// flush tells send that the process has ended, by interrupting its read.
func (o *output) flush() {
	_ = o.file.SetReadDeadline(time.Unix(0, 1))
}

// stop abandons the output. A pipe's writer gets SIGPIPE; a terminal stays up until the session ends.
func (o *output) stop() {
	o.stopped.Store(true)
	if o.terminal {
		o.flush()
	} else {
		_ = o.file.Close()
	}
}

// A backlog reads what a non-blocking file holds now, whatever its deadline, and then ends.
type backlog struct{ file *os.File }

func (b backlog) Read(p []byte) (int, error) {
	var n int
	err := withDescriptor(b.file, func(fd int) (err error) {
		n, err = unix.Read(fd, p)
		return err
	})
	if err != nil || n == 0 {
		return 0, io.EOF
	}
	return n, nil
}

// withDescriptor stands in for File.Fd, which can make a file blocking and so keep Close from interrupting it.
func withDescriptor(f *os.File, use func(fd int) error) error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	var useErr error
	if err := raw.Control(func(fd uintptr) { useErr = use(int(fd)) }); err != nil {
		return err
	}
	return useErr
}
