//go:build linux

// Package archive streams a folder to and from tar with zstd. Both directions
// work from the descriptors of the folders that they are in and follow no link,
// so neither a hostile archive nor a busy tree leads them anywhere else.
package archive

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"time"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sys/unix"
)

const (
	maxDepth = 512
	// maxLinked bounds the files with several names that are remembered. Further ones are stored as copies.
	maxLinked  = 200_000
	bufferSize = 256 << 10
	window     = 4 << 20
	inFolder   = unix.O_NOFOLLOW | unix.O_CLOEXEC
)

// Totals counts what has been packed or unpacked.
type Totals struct{ Files, Bytes int64 }

type packer struct {
	tar      *tar.Writer
	linked   map[[2]uint64]string // by device and inode
	buffer   []byte
	totals   Totals
	progress func(Totals)
}

// Pack writes folders, files and links. Sockets and pipes mean nothing without their processes, and are left out.
func Pack(dir string, out io.Writer, progress func(Totals)) (Totals, error) {
	compressor, err := zstd.NewWriter(out, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(window), zstd.WithEncoderConcurrency(2))
	if err != nil {
		return Totals{}, err
	}
	p := &packer{tar: tar.NewWriter(compressor), linked: map[[2]uint64]string{}, buffer: make([]byte, bufferSize), progress: progress}
	top, err := os.Open(dir)
	if err == nil {
		err = p.folder(top, "", 0)
	}
	if err == nil {
		err = p.tar.Close()
	}
	return p.totals, errors.Join(err, compressor.Close())
}

// folder writes a folder's entries right after it, which Unpack insists on. It closes dir.
func (p *packer) folder(dir *os.File, prefix string, depth int) error {
	defer dir.Close()
	if depth > maxDepth {
		return fmt.Errorf("%.200s is nested more than %d deep", prefix, maxDepth)
	}
	for fd := int(dir.Fd()); ; {
		names, err := dir.Readdirnames(1024)
		if errors.Is(err, io.EOF) || errors.Is(err, fs.ErrNotExist) {
			return nil
		} else if err != nil {
			return err
		}
		for _, name := range names {
			// A build may be removing files as we go.
			if err := p.entry(fd, name, path.Join(prefix, name), depth); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
}

func (p *packer) entry(parent int, name, whole string, depth int) error {
	failed := func(err error) error { return &fs.PathError{Op: "read", Path: whole, Err: err} }
	var stat unix.Stat_t
	if err := unix.Fstatat(parent, name, &stat, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return failed(err)
	}
	header := &tar.Header{Name: whole, Mode: int64(stat.Mode & 0o1777), ModTime: time.Unix(stat.Mtim.Sec, 0), Format: tar.FormatGNU}
	identity, kind := [2]uint64{stat.Dev, stat.Ino}, stat.Mode&unix.S_IFMT
	switch {
	case kind == unix.S_IFLNK:
		n, err := unix.Readlinkat(parent, name, p.buffer)
		if err != nil {
			return failed(err)
		}
		header.Typeflag, header.Linkname = tar.TypeSymlink, string(p.buffer[:n])
		return p.write(header)
	case kind == unix.S_IFREG && p.linked[identity] != "" && stat.Nlink > 1:
		header.Typeflag, header.Linkname = tar.TypeLink, p.linked[identity]
		return p.write(header)
	case kind != unix.S_IFREG && kind != unix.S_IFDIR:
		return nil
	}

	fd, err := unix.Openat(parent, name, unix.O_RDONLY|unix.O_NONBLOCK|inFolder, 0)
	if err != nil {
		return failed(err)
	}
	file := os.NewFile(uintptr(fd), whole)
	defer file.Close()
	if kind == unix.S_IFDIR {
		header.Typeflag = tar.TypeDir
		if err := p.write(header); err != nil {
			return err
		}
		return p.folder(file, whole, depth+1)
	}
	header.Typeflag, header.Size = tar.TypeReg, stat.Size
	if err := p.write(header); err != nil {
		return err
	}
	if stat.Nlink > 1 && len(p.linked) < maxLinked {
		p.linked[identity] = whole
	}
	if n, err := io.CopyBuffer(p.tar, io.LimitReader(file, stat.Size), p.buffer); err != nil {
		return err
	} else if n < stat.Size {
		return fmt.Errorf("%s shrank while it was read", whole)
	}
	return nil
}

func (p *packer) write(header *tar.Header) error {
	p.totals.Files, p.totals.Bytes = p.totals.Files+1, p.totals.Bytes+header.Size
	p.progress(p.totals)
	return p.tar.WriteHeader(header)
}
