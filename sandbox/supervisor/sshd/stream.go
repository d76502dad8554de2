//go:build linux

package sshd

import (
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/link"
)

const (
	// A pipe that has carried bulkAfter bytes grows to bulkPipe, so that its two ends wake each
	// other a quarter as often. Not sooner, since the kernel rations the pipe space of each user.
	bulkAfter = 8 << 20
	bulkPipe  = 256 << 10
)

// A stream is one direction of our end of a job's pipe or terminal.
type stream struct {
	file    *os.File
	rawIO   io.ReadWriter
	carried int
}

func streamOf(file *os.File) *stream { return &stream{file: file, rawIO: link.RawIO(file)} }

func (s *stream) Read(p []byte) (int, error)  { return s.count(s.rawIO.Read(p)) }
func (s *stream) Write(p []byte) (int, error) { return s.count(s.rawIO.Write(p)) }

func (s *stream) count(n int, err error) (int, error) {
	if s.carried < bulkAfter {
		if s.carried += n; s.carried >= bulkAfter {
			_ = withDescriptor(s.file, growPipe) // a terminal refuses, and so may the kernel
		}
	}
	return n, err
}

// growPipe leaves a pipe alone that the job has made larger still.
func growPipe(fd int) error {
	size, err := unix.FcntlInt(uintptr(fd), unix.F_GETPIPE_SZ, 0)
	if err == nil && size < bulkPipe {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_SETPIPE_SZ, bulkPipe)
	}
	return err
}
