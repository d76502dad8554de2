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
	"math"
	"os"
	"path"
	"time"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sys/unix"
)

const (
	maxDepth   = 512
	bufferSize = 256 << 10
	window     = 4 << 20
	inFolder   = unix.O_NOFOLLOW | unix.O_CLOEXEC
)

// Totals counts what has been packed or unpacked. Bytes includes holes.
type Totals struct{ Files, Bytes int64 }

// Options are for the files of a machine. Without any, all files are plain ones of whoever unpacks them.
type Options struct {
	// Owners keeps owners, set-id bits, capabilities, ACLs, "user." attributes and an overlay's whiteouts, and stays out of mounts.
	Owners *Owners
	// Skip is asked for each name within the folder. It must also skip all below a name that it skips.
	Skip func(name string) bool
	// Overlaid names the entries that Unpack applies as an overlay would show them: they replace or remove what is there.
	Overlaid func(name string) bool
	// Flattened is called for each entry whose attributes Unpack drops for lack of Owners.
	Flattened func()
}

func (o Options) skips(name string) bool { return o.Skip != nil && o.Skip(name) }

type packer struct {
	Options
	tar      *tar.Writer
	raw      io.Writer // what tar writes to
	linked   *hardLinks
	buffer   []byte
	totals   Totals
	progress func(Totals)
}

// Pack writes folders, files and links. Sockets and pipes mean nothing without their processes, and are left out.
func Pack(dir string, out io.Writer, progress func(Totals)) (Totals, error) {
	return Options{}.Pack(dir, out, progress)
}

// Pack is the function Pack, with options.
func (o Options) Pack(dir string, out io.Writer, progress func(Totals)) (Totals, error) {
	compressor, err := zstd.NewWriter(out, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(window), zstd.WithEncoderConcurrency(2))
	if err != nil {
		return Totals{}, err
	}
	p := &packer{Options: o, tar: tar.NewWriter(compressor), raw: compressor, linked: newHardLinks(), buffer: make([]byte, bufferSize), progress: progress}
	top, err := os.Open(dir)
	if err == nil {
		err = p.folder(top, "", attributes{}, 0)
	}
	if err == nil {
		err = p.tar.Close()
	}
	return p.totals, errors.Join(err, compressor.Close())
}

// folder writes a folder's entries right after it, which Unpack insists on. It closes dir.
func (p *packer) folder(dir *os.File, prefix string, own attributes, depth int) error {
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
			if err := p.entry(fd, name, path.Join(prefix, name), own, depth); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
}

func (p *packer) entry(parent int, name, whole string, folder attributes, depth int) error {
	if p.skips(whole) {
		return nil
	}
	failed := func(err error) error { return &fs.PathError{Op: "read", Path: whole, Err: err} }
	var stat unix.Stat_t
	if err := unix.Fstatat(parent, name, &stat, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return failed(err)
	}
	header := &tar.Header{Name: whole, Mode: int64(stat.Mode & 0o1777), ModTime: time.Unix(stat.Mtim.Sec, 0), Format: tar.FormatGNU}
	kind := stat.Mode & unix.S_IFMT
	switch {
	case kind == unix.S_IFLNK:
		n, err := unix.Readlinkat(parent, name, p.buffer)
		if err != nil {
			return failed(err)
		}
		header.Typeflag, header.Linkname = tar.TypeSymlink, string(p.buffer[:n])
		_, _ = p.describe(header, noFD, &stat, folder)
		return p.write(header)
	case isWhiteout(&stat) && p.Owners != nil:
		header.Typeflag = tar.TypeChar
		_, _ = p.describe(header, noFD, &stat, folder)
		return p.write(header)
	case kind == unix.S_IFREG && p.linked.earlier(&stat) != "":
		header.Typeflag, header.Linkname = tar.TypeLink, p.linked.earlier(&stat)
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
	own, err := p.describe(header, fd, &stat, folder)
	if err != nil {
		return failed(err)
	} else if kind == unix.S_IFDIR {
		header.Typeflag = tar.TypeDir
		if err := p.write(header); err != nil || p.Owners != nil && isMountPoint(fd) {
			return err
		}
		return p.folder(file, whole, own, depth+1)
	}
	header.Typeflag, header.Size = tar.TypeReg, stat.Size
	if stat.Size > math.MaxInt64-p.totals.Bytes {
		return failed(unix.EFBIG)
	}
	p.linked.remember(&stat, whole)
	if extents := findExtents(fd, &stat); extents != nil {
		p.count(header)
		if err := p.tar.Flush(); err != nil {
			return err
		}
		return writeSparse(p.raw, header, file, extents, p.buffer)
	}
	if err := p.write(header); err != nil {
		return err
	}
	return copyPart(p.tar, file, extent{0, stat.Size}, whole, p.buffer)
}

// describe adds a file's attributes to its header. It cannot fail for noFD.
func (p *packer) describe(header *tar.Header, fd int, stat *unix.Stat_t, folder attributes) (a attributes, err error) {
	if p.Owners != nil {
		a, err = p.Owners.read(fd, stat, folder, p.buffer)
		p.Owners.record(header, a)
	}
	return a, err
}

func copyPart(out io.Writer, file io.ReaderAt, part extent, name string, buffer []byte) error {
	// The compressor's own ReadFrom would end its block for each part.
	n, err := io.CopyBuffer(struct{ io.Writer }{out}, io.NewSectionReader(file, part.offset, part.length), buffer)
	if err == nil && n < part.length {
		return fmt.Errorf("%s shrank while it was read", name)
	}
	return err
}

func (p *packer) count(header *tar.Header) {
	p.totals.Files, p.totals.Bytes = p.totals.Files+1, p.totals.Bytes+header.Size
	p.progress(p.totals)
}

func (p *packer) write(header *tar.Header) error {
	p.count(header)
	return p.tar.WriteHeader(header)
}
