//go:build linux

package archive

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Shift gives all within dir the ids of o.Disk, and applies what an Unpack without it has deferred.
// Set-id bits, capabilities and ACLs stay. It can be repeated after an interruption.
func (o *Owners) Shift(dir string) error {
	top, err := os.OpenFile(dir, unix.O_RDONLY|unix.O_DIRECTORY|inFolder, 0)
	if err != nil {
		return err
	}
	defer top.Close()
	return o.shiftFolder(top, attributes{}, make([]byte, bufferSize))
}

func (o *Owners) shiftFolder(dir *os.File, own attributes, buffer []byte) error {
	for {
		names, err := dir.Readdirnames(1024)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		for _, name := range names {
			if err := o.shiftEntry(dir, name, own, buffer); err != nil {
				return err
			}
		}
	}
}

func (o *Owners) shiftEntry(dir *os.File, name string, folder attributes, buffer []byte) error {
	parent, whole := int(dir.Fd()), filepath.Join(dir.Name(), name)
	failed := func(err error) error {
		if err == nil {
			return nil
		}
		return &fs.PathError{Op: "change the owner of", Path: whole, Err: err}
	}
	var stat unix.Stat_t
	if err := unix.Fstatat(parent, name, &stat, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return failed(err)
	}
	kind := stat.Mode & unix.S_IFMT
	if kind != unix.S_IFREG && kind != unix.S_IFDIR {
		a, _ := o.read(noFD, &stat, folder, nil)
		return failed(o.writeAt(parent, name, a))
	}
	fd, err := unix.Openat(parent, name, unix.O_RDONLY|unix.O_NONBLOCK|inFolder, 0)
	if err != nil {
		return failed(err)
	}
	file := os.NewFile(uintptr(fd), whole)
	defer file.Close()
	a, err := o.read(fd, &stat, folder, buffer)
	if err != nil {
		return failed(err)
	} else if kind == unix.S_IFDIR {
		if err := o.shiftFolder(file, a, buffer); err != nil {
			return err
		}
	}
	if err = o.write(fd, kind, a); err == nil && a.deferred {
		err = unix.Fremovexattr(fd, deferredXattr)
	}
	return failed(err)
}
