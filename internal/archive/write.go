//go:build linux

package archive

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"golang.org/x/sys/unix"
)

const (
	// diskBlock is the usual file system's block, and so the smallest hole.
	diskBlock = 4 << 10
	// An archive can be thousands of times smaller than what it holds. So unpacking leaves
	// a hundredth of the disk to others, up to these amounts.
	spareBytes, spareInodes = 256 << 20, 16 << 10
	checkDiskEvery          = 4 << 20
)

var (
	zeros       [diskBlock]byte
	errDiskFull = fmt.Errorf("it would fill the disk: %w", unix.ENOSPC)
)

// diskWriter fills new files on one disk.
type diskWriter struct {
	top       int // a folder on that disk
	buffer    []byte
	unchecked int // bytes written since the free space was checked
}

// charge counts bytes that are about to be written, and fails if the disk is nearly full.
func (w *diskWriter) charge(size int) error {
	if w.unchecked += size; w.unchecked < checkDiskEvery {
		return nil
	}
	w.unchecked = 0
	var disk unix.Statfs_t
	if unix.Fstatfs(w.top, &disk) == nil && nearlyFull(&disk) {
		return errDiskFull
	}
	return nil
}

// nearlyFull is false for a count that the file system does not keep, and so gives as zero.
func nearlyFull(disk *unix.Statfs_t) bool {
	block := uint64(disk.Bsize)
	return disk.Bavail*block < min(spareBytes, disk.Blocks*block/100) || disk.Ffree < min(spareInodes, disk.Files/100)
}

// fill gives an empty file its size, and its extents from content. Blocks of zeros become holes.
// It takes a descriptor, which spares each file the calls with which os.File would try to poll it.
func (w *diskWriter) fill(fd int, size int64, extents []extent, content io.Reader) error {
	var length int64 // of the file so far
	for _, e := range extents {
		for at, end := e.offset, e.offset+e.length; at < end; {
			chunk := w.buffer[:min(int64(len(w.buffer)), end-at)]
			if _, err := io.ReadFull(content, chunk); err != nil {
				return err
			}
			for len(chunk) > 0 {
				n, hole := leadingRun(chunk)
				if !hole {
					if err := w.writeAt(fd, chunk[:n], at); err != nil {
						return err
					}
					length = at + int64(n)
				}
				chunk, at = chunk[n:], at+int64(n)
			}
		}
	}
	if length < size {
		return unix.Ftruncate(fd, size)
	}
	return nil
}

// leadingRun measures the blocks at the start of p that are all zeros, or else those that all have data.
func leadingRun(p []byte) (n int, hole bool) {
	for n < len(p) {
		block := p[n:min(n+diskBlock, len(p))]
		if empty := bytes.Equal(block, zeros[:len(block)]); n == 0 {
			hole = empty
		} else if empty != hole {
			break
		}
		n += len(block)
	}
	return n, hole
}

func (w *diskWriter) writeAt(fd int, p []byte, at int64) error {
	if err := w.charge(max(len(p), diskBlock)); err != nil {
		return err
	}
	for len(p) > 0 {
		n, err := unix.Pwrite(fd, p, at)
		if err != nil && !errors.Is(err, unix.EINTR) {
			return err
		}
		p, at = p[max(n, 0):], at+int64(max(n, 0))
	}
	return nil
}
