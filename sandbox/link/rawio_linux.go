package link

import (
	"io"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// RawIO returns d with its small reads and writes hidden from the scheduler. In an idle
// process the first ordinary system call wakes the runtime's monitor thread, and
// that takes longer than to pass on a keystroke. Large ones stay ordinary,
// since a busy process needs the monitor to be fair to all its goroutines.
func RawIO(d Descriptor) io.ReadWriter {
	raw, err := d.SyscallConn()
	if err != nil {
		return d
	}
	return rawIO{d, raw}
}

type rawIO struct {
	Descriptor
	raw syscall.RawConn
}

func (r rawIO) Read(p []byte) (int, error) {
	if len(p) == 0 || len(p) > sshBuffer {
		return r.Descriptor.Read(p)
	}
	n, err := callRaw(r.raw.Read, "read", unix.SYS_READ, p)
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (r rawIO) Write(p []byte) (int, error) {
	if len(p) == 0 || len(p) >= sshBuffer {
		return r.Descriptor.Write(p)
	}
	n, err := callRaw(r.raw.Write, "write", unix.SYS_WRITE, p)
	if n == len(p) || err != nil {
		return n, err
	}
	rest, err := r.Descriptor.Write(p[n:])
	return n + rest, err
}

// callRaw leaves waiting, deadlines and closing to poll.
func callRaw(poll func(func(fd uintptr) bool) error, name string, call uintptr, p []byte) (int, error) {
	var n uintptr
	var errno syscall.Errno
	err := poll(func(fd uintptr) (done bool) {
		for errno = unix.EINTR; errno == unix.EINTR; {
			n, _, errno = unix.RawSyscall(call, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)))
		}
		return errno != unix.EAGAIN
	})
	switch {
	case err != nil:
		return 0, err
	case errno != 0:
		return 0, os.NewSyscallError(name, errno)
	}
	return int(n), nil
}
