//go:build linux

package archive

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sys/unix"
)

// openFolder is one that is being filled. It gets its mode and time when it is left, since either would be in the way.
type openFolder struct {
	fd     int
	header *tar.Header
}

type unpacker struct {
	root   *os.Root
	stack  []openFolder // from the top down to the latest entry's folder
	buffer []byte
}

// Unpack fills dir from what Pack wrote, up to limit. It only ever creates: an entry that exists is an error.
func Unpack(dir string, in io.Reader, limit Totals, progress func(Totals)) error {
	decompressor, err := zstd.NewReader(in, zstd.WithDecoderMaxWindow(2*window), zstd.WithDecoderConcurrency(2))
	if err != nil {
		return err
	}
	defer decompressor.Close()
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	top, err := unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	u := &unpacker{root, []openFolder{{top, &tar.Header{Name: "."}}}, make([]byte, bufferSize)}
	defer func() {
		for _, folder := range u.stack {
			_ = unix.Close(folder.fd)
		}
	}()

	var totals Totals
	for entries := tar.NewReader(decompressor); ; progress(totals) {
		header, err := entries.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if totals.Files++; totals.Files > limit.Files || header.Size > limit.Bytes-totals.Bytes {
			return errors.New("the archive has more files or bytes than its record says")
		}
		totals.Bytes += header.Size
		if err := u.entry(header, entries); err != nil {
			return &fs.PathError{Op: "restore", Path: fmt.Sprintf("%.200s", header.Name), Err: err}
		}
	}
	// The frame's checksum comes after the last entry.
	if _, err := io.CopyN(io.Discard, decompressor, bufferSize); !errors.Is(err, io.EOF) {
		return errors.Join(errors.New("the end of the archive is damaged"), err)
	} else if totals != limit {
		return errors.New("the archive has fewer files or bytes than its record says")
	}
	return u.leave(".")
}

// leave finishes folders until the one of that name is the innermost.
func (u *unpacker) leave(name string) error {
	for {
		last := u.stack[len(u.stack)-1]
		if last.header.Name == name {
			return nil
		} else if len(u.stack) == 1 {
			return errors.New("it does not follow its parent folder in the archive")
		}
		u.stack = u.stack[:len(u.stack)-1]
		if err := u.finish(last.fd, last.header); err != nil {
			return err
		}
	}
}

// finish closes fd, which is of an entry of the innermost folder.
func (u *unpacker) finish(fd int, header *tar.Header) error {
	return errors.Join(unix.Fchmod(fd, uint32(header.Mode&0o1777)), unix.Close(fd), u.setTime(header))
}

func (u *unpacker) setTime(header *tar.Header) error {
	times := []unix.Timespec{{Nsec: unix.UTIME_OMIT}, {Sec: header.ModTime.Unix()}}
	return unix.UtimesNanoAt(u.stack[len(u.stack)-1].fd, path.Base(header.Name), times, unix.AT_SYMLINK_NOFOLLOW)
}

func (u *unpacker) entry(header *tar.Header, content io.Reader) error {
	if !filepath.IsLocal(header.Name) || path.Clean(header.Name) != header.Name || header.Name == "." {
		return errors.New("its name points outside the target folder")
	}
	if err := u.leave(path.Dir(header.Name)); err != nil {
		return err
	}
	parent, name := u.stack[len(u.stack)-1].fd, path.Base(header.Name)
	switch header.Typeflag {
	case tar.TypeDir:
		if len(u.stack) > maxDepth {
			return errors.New("it is nested too deeply")
		} else if err := unix.Mkdirat(parent, name, 0o700); err != nil {
			return err
		}
		fd, err := unix.Openat(parent, name, unix.O_RDONLY|unix.O_DIRECTORY|inFolder, 0)
		if err == nil {
			u.stack = append(u.stack, openFolder{fd, header})
		}
		return err
	case tar.TypeSymlink:
		if err := unix.Symlinkat(header.Linkname, parent, name); err != nil {
			return err
		}
		return u.setTime(header)
	case tar.TypeLink:
		return u.root.Link(header.Linkname, header.Name)
	case tar.TypeReg:
		fd, err := unix.Openat(parent, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|inFolder, 0o600)
		if err != nil {
			return err
		}
		_, err = io.CopyBuffer(descriptor(fd), content, u.buffer)
		return errors.Join(err, u.finish(fd, header))
	}
	return errors.New("it is neither a folder, a file nor a link")
}

// descriptor spares each file the calls with which os.File would try to poll it.
type descriptor int

func (fd descriptor) Write(p []byte) (written int, err error) {
	for written < len(p) {
		n, err := unix.Write(int(fd), p[written:])
		if err != nil && !errors.Is(err, unix.EINTR) {
			return written, err
		}
		written += max(n, 0)
	}
	return written, nil
}
