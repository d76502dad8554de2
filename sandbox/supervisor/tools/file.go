//go:build linux

package tools

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// A fileCall is a request with its streams.
type fileCall struct {
	protocol.FileRequest
	input  *bufio.Reader
	output *json.Encoder
	last   protocol.FileMessage
}

// File serves protocol.FileTask.
func File() (err error) {
	c := &fileCall{input: bufio.NewReader(os.Stdin), output: json.NewEncoder(os.Stdout), last: protocol.FileMessage{Done: true}}
	if c.FileRequest, err = readLine[protocol.FileRequest](c.input); err != nil {
		return err
	}
	c.Path, c.To = expand(c.Path), expand(c.To)
	serve := map[protocol.FileOp]func() error{
		protocol.Stat: c.stat, protocol.Read: c.read, protocol.Write: c.write, protocol.List: c.list,
		protocol.Mkdir: c.mkdir, protocol.Remove: c.remove, protocol.Rename: c.rename, protocol.Watch: c.watch,
	}[c.Op]
	if serve == nil {
		return fmt.Errorf("unknown file call %q", c.Op)
	}
	if err := serve(); err != nil {
		errno, _ := errors.AsType[syscall.Errno](err)
		c.last = protocol.FileMessage{Problem: err.Error(), Errno: unix.ErrnoName(errno)}
	}
	return c.output.Encode(c.last)
}

func describe(path string) (*protocol.FileInfo, error) {
	info, err := os.Lstat(path)
	if err != nil {
		return nil, err
	}
	described := &protocol.FileInfo{Name: info.Name(), Type: protocol.OtherFile, Size: info.Size(), Mode: info.Mode().Perm(), Modified: info.ModTime().UTC()}
	switch info.Mode().Type() {
	case 0:
		described.Type = protocol.RegularFile
	case fs.ModeDir:
		described.Type = protocol.Folder
	case fs.ModeSymlink:
		described.Type = protocol.Symlink
		described.Target, _ = os.Readlink(path)
	}
	return described, nil
}

func (c *fileCall) stat() (err error) {
	c.last.Info, err = describe(c.Path)
	return err
}

// openRegular refuses a pipe or a device, which could block for ever or never end.
func openRegular(path string, flags int, mode fs.FileMode) (*os.File, error) {
	file, err := os.OpenFile(path, flags|unix.O_NONBLOCK|unix.O_NOCTTY, mode)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = &fs.PathError{Op: "open", Path: path, Err: unix.EISDIR}
	} else if err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("%s is not a regular file: %w", path, unix.EINVAL)
	}
	if err != nil {
		_ = file.Close()
		return nil, err
	}
	return file, nil
}

func (c *fileCall) read() error {
	file, err := openRegular(c.Path, os.O_RDONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	part := io.NewSectionReader(file, c.Offset, cmp.Or(c.Limit, math.MaxInt64))
	for chunk := make([]byte, protocol.FileChunk); err == nil; {
		var n int
		if n, err = part.Read(chunk); n > 0 {
			err = cmp.Or(c.output.Encode(protocol.FileMessage{Data: chunk[:n]}), err)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (c *fileCall) list() error {
	folder, err := os.OpenFile(c.Path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer folder.Close()
	names, err := folder.Readdirnames(0)
	if err != nil {
		return err
	}
	// Pages follow the names as JSON can carry them.
	key := func(name string) string { return strings.ToValidUTF8(name, "\uFFFD") }
	names = slices.DeleteFunc(names, func(name string) bool { return key(name) <= c.After })
	slices.SortFunc(names, func(a, b string) int { return cmp.Compare(key(a), key(b)) })
	if int64(len(names)) > c.Limit {
		names, c.last.Next = names[:c.Limit], key(names[c.Limit-1])
	}
	for _, name := range names {
		info, err := describe(c.Path + "/" + name)
		if err == nil {
			err = c.output.Encode(protocol.FileMessage{Info: info})
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func (c *fileCall) mkdir() error {
	mkdir := os.Mkdir
	if c.Recursive {
		mkdir = os.MkdirAll
	}
	if err := mkdir(c.Path, cmp.Or(c.Mode, 0o777)); err != nil {
		return err
	}
	return c.stat()
}

func (c *fileCall) remove() error {
	target, err := os.Lstat(c.Path)
	if err != nil {
		return err
	} else if !c.Recursive {
		return os.Remove(c.Path)
	}
	// A path that was built from an empty variable must not cost the whole workspace.
	for _, root := range []string{"/", protocol.CheckoutDir, os.Getenv("HOME"), filepath.Dir(os.Getenv("HOME"))} {
		if info, err := os.Stat(root); err == nil && os.SameFile(info, target) {
			return fmt.Errorf("%s is or holds the checkout or the home folder, so remove its entries instead: %w", c.Path, unix.EINVAL)
		}
	}
	return os.RemoveAll(c.Path)
}

func (c *fileCall) rename() error {
	flags := uint(unix.RENAME_NOREPLACE)
	if c.Overwrite {
		flags = 0
	}
	err := unix.Renameat2(unix.AT_FDCWD, c.Path, unix.AT_FDCWD, c.To, flags)
	if errors.Is(err, unix.EINVAL) { // NFS has no such flag
		if _, missing := os.Lstat(c.To); missing == nil && !c.Overwrite {
			err = unix.EEXIST
		} else {
			err = unix.Rename(c.Path, c.To)
		}
	}
	if err != nil {
		return &os.LinkError{Op: "rename", Old: c.Path, New: c.To, Err: err}
	}
	return nil
}
