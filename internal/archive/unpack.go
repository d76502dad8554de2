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
	fd         int
	header     *tar.Header
	attributes attributes
}

type unpacker struct {
	Options
	root    *os.Root
	stack   []openFolder // from the top down to the latest entry's folder
	disk    diskWriter
	raw     io.Reader // what entries reads from
	entries *tar.Reader
}

// Unpack fills dir from what Pack wrote, up to limit. It only ever creates: an entry that exists is an error.
// Zeros are left as holes, and it fails before the disk is full.
func Unpack(dir string, in io.Reader, limit Totals, progress func(Totals)) error {
	return Options{}.Unpack(dir, in, limit, progress)
}

// Unpack is the function Unpack, with options.
func (o Options) Unpack(dir string, in io.Reader, limit Totals, progress func(Totals)) error {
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
	u := &unpacker{
		Options: o, root: root, stack: []openFolder{{fd: top, header: &tar.Header{Name: "."}}}, disk: diskWriter{top: top, buffer: make([]byte, bufferSize)},
		raw: decompressor, entries: tar.NewReader(decompressor),
	}
	defer func() {
		for _, folder := range u.stack {
			_ = unix.Close(folder.fd)
		}
	}()

	var totals Totals
	for ; ; progress(totals) {
		header, err := u.entries.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if totals.Files++; totals.Files > limit.Files || header.Size < 0 || header.Size > limit.Bytes-totals.Bytes {
			return errors.New("the archive has more files or bytes than its record says")
		}
		totals.Bytes += header.Size
		if err := u.entry(header); err != nil {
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
		if err := u.finish(last.fd, unix.S_IFDIR, last.header, last.attributes); err != nil {
			return err
		}
	}
}

// finish closes fd, which is of an entry of the innermost folder.
func (u *unpacker) finish(fd int, kind uint32, header *tar.Header, a attributes) (err error) {
	if u.Owners != nil {
		err = u.Owners.write(fd, kind, a)
	} else {
		err = unix.Fchmod(fd, uint32(header.Mode&0o1777))
	}
	return errors.Join(err, unix.Close(fd), u.setTime(header))
}

func (u *unpacker) setTime(header *tar.Header) error {
	times := []unix.Timespec{{Nsec: unix.UTIME_OMIT}, {Sec: header.ModTime.Unix()}}
	return unix.UtimesNanoAt(u.stack[len(u.stack)-1].fd, path.Base(header.Name), times, unix.AT_SYMLINK_NOFOLLOW)
}

func (u *unpacker) entry(header *tar.Header) error {
	if !filepath.IsLocal(header.Name) || path.Clean(header.Name) != header.Name || header.Name == "." {
		return errors.New("its name points outside the target folder")
	} else if u.skips(header.Name) {
		return nil
	}
	if err := u.leave(path.Dir(header.Name)); err != nil {
		return err
	}
	if err := u.disk.charge(diskBlock); err != nil {
		return err
	}
	parent, name := u.stack[len(u.stack)-1].fd, path.Base(header.Name)
	a, err := u.attributesOf(header)
	overlaid, merged := u.Overlaid != nil && u.Overlaid(header.Name), false
	if err == nil && overlaid {
		merged, err = u.makeRoom(parent, header, &a)
	}
	if err != nil {
		return err
	}
	switch header.Typeflag {
	case tar.TypeChar:
		if header.Devmajor != 0 || header.Devminor != 0 || header.PAXRecords[attributesRecord] == "" {
			break
		} else if overlaid || u.Owners == nil {
			return nil
		} else if err := unix.Mknodat(parent, name, unix.S_IFCHR, 0); err != nil { // a whiteout, which takes no privilege
			return err
		}
		return u.Owners.writeAt(parent, name, a)
	case tar.TypeDir:
		if len(u.stack) > maxDepth {
			return errors.New("it is nested too deeply")
		} else if err := unix.Mkdirat(parent, name, 0o700); err != nil && !merged {
			return err
		}
		fd, err := unix.Openat(parent, name, unix.O_RDONLY|unix.O_DIRECTORY|inFolder, 0)
		if err == nil {
			u.stack = append(u.stack, openFolder{fd, header, a})
		}
		return err
	case tar.TypeSymlink:
		if err := unix.Symlinkat(header.Linkname, parent, name); err != nil {
			return err
		}
		return errors.Join(u.Owners.writeAt(parent, name, a), u.setTime(header))
	case tar.TypeLink:
		return u.root.Link(header.Linkname, header.Name)
	case tar.TypeReg:
		fd, err := unix.Openat(parent, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|inFolder, 0o600)
		if err != nil {
			return err
		}
		return errors.Join(u.content(fd, header), u.finish(fd, unix.S_IFREG, header, a))
	}
	return errors.New("it is neither a folder, a file nor a link")
}

func (u *unpacker) attributesOf(header *tar.Header) (attributes, error) {
	if u.Owners != nil {
		return recorded(header, u.Owners.User)
	} else if header.PAXRecords[attributesRecord] != "" && u.Flattened != nil {
		u.Flattened()
	}
	return attributes{}, nil
}

// content fills a new file.
func (u *unpacker) content(fd int, header *tar.Header) error {
	extents, err := readMap(header)
	if err != nil {
		return err
	} else if extents == nil {
		return u.disk.fill(fd, header.Size, []extent{{0, header.Size}}, u.entries)
	}
	// A tar.Reader reads nothing ahead, so the extents can be taken from under it, and a new one can follow them.
	u.entries = tar.NewReader(u.raw)
	var stored int64
	for _, e := range extents {
		stored += e.length
	}
	if err = u.disk.fill(fd, header.Size, extents, u.raw); err == nil {
		_, err = io.ReadFull(u.raw, padding(stored))
	}
	return err
}
