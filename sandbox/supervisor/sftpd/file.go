//go:build linux

package sftpd

import (
	"encoding/binary"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// The flags of an open request.
const (
	openRead = 1 << iota
	openWrite
	openAppend
	openCreate
	openTruncate
	openExclusive
)

// A handle is an open file or directory.
type handle struct {
	fd      int
	appends bool

	dir     *os.File // owns fd; nil for a file
	pending []string // names to list before reading more from dir
}

func (h *handle) close() error {
	if h.dir != nil {
		return h.dir.Close()
	}
	return unix.Close(h.fd)
}

// writeAt ignores the offset of a file opened for appending, as the protocol asks.
func (h *handle) writeAt(data []byte, offset int64) error {
	for len(data) > 0 {
		var n int
		var err error
		if h.appends {
			n, err = unix.Write(h.fd, data)
		} else {
			n, err = unix.Pwrite(h.fd, data, offset)
		}
		if err != nil {
			return err
		}
		if n == 0 {
			return statusFailure
		}
		data, offset = data[n:], offset+int64(n)
	}
	return nil
}

// openFiles serves the requests that make or name a handle.
type openFiles struct {
	paths   paths
	names   *nameCache
	handles map[uint32]*handle
	next    uint32 // the next handle's number
}

func (f *openFiles) closeAll() {
	for _, h := range f.handles {
		_ = h.close()
	}
}

// newHandle opens path and answers with its handle. The limit is checked first, so that a
// refused open has created and truncated nothing.
func (f *openFiles) newHandle(r *request, path string, flags int, mode uint32) (*handle, error) {
	if len(f.handles) >= maxHandles {
		return nil, statusFailure
	}
	fd, err := unix.Open(path, flags|unix.O_CLOEXEC|unix.O_NOCTTY, mode)
	if err != nil {
		return nil, err
	}
	for f.handles[f.next] != nil {
		f.next++
	}
	h := &handle{fd: fd, appends: flags&unix.O_APPEND != 0}
	f.handles[f.next] = h
	r.reply.begin(typeHandle)
	r.reply.sized(func() { r.reply.uint32(f.next) })
	f.next++
	return h, nil
}

// handle reads a handle field. The result is nil when it names nothing open.
func (f *openFiles) handle(r *request) (*handle, uint32) {
	field := r.bytes()
	if len(field) != 4 {
		return nil, 0
	}
	number := binary.BigEndian.Uint32(field)
	return f.handles[number], number
}

// file reads a handle field, and fails the request unless it names an open file.
func (f *openFiles) file(r *request) *handle {
	h, _ := f.handle(r)
	if r.err == nil && (h == nil || h.dir != nil) {
		r.err = statusFailure
	}
	return h
}

func (f *openFiles) open(r *request) error {
	path, wanted, attrs := f.paths.path(r), r.uint32(), r.attributes()
	if r.err != nil {
		return r.err
	}
	flags := unix.O_RDONLY
	switch wanted & (openRead | openWrite) {
	case openRead | openWrite:
		flags = unix.O_RDWR
	case openWrite:
		flags = unix.O_WRONLY
	}
	for bit, flag := range map[uint32]int{
		openAppend: unix.O_APPEND, openCreate: unix.O_CREAT, openTruncate: unix.O_TRUNC, openExclusive: unix.O_EXCL,
	} {
		if wanted&bit != 0 {
			flags |= flag
		}
	}
	_, err := f.newHandle(r, path, flags, attrs.modeOr(0o666))
	return err
}

func (f *openFiles) close(r *request) error {
	h, number := f.handle(r)
	if r.err != nil {
		return r.err
	}
	if h == nil {
		return statusNoSuchFile
	}
	delete(f.handles, number)
	return h.close()
}

func (f *openFiles) read(r *request) error {
	h, offset, size := f.file(r), int64(r.uint64()), int(min(r.uint32(), maxData))
	if r.err != nil {
		return r.err
	}
	var n int
	var err error
	r.reply.begin(typeData)
	r.reply.sized(func() {
		if size == 0 {
			return
		}
		buf := slices.Grow(r.reply.buf, size)
		n, err = unix.Pread(h.fd, buf[len(buf):len(buf)+size], offset)
		r.reply.buf = buf[:len(buf)+max(n, 0)]
	})
	if err == nil && n == 0 && size > 0 {
		return statusEOF
	}
	return err
}

func (f *openFiles) write(r *request) error {
	h, offset, data := f.file(r), int64(r.uint64()), r.bytes()
	if r.err != nil {
		return r.err
	}
	return h.writeAt(data, offset)
}
