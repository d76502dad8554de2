//go:build linux

package tools

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

func (c *fileCall) write() error {
	if c.Recursive {
		if err := os.MkdirAll(filepath.Dir(c.Path), 0o777); err != nil {
			return err
		}
	}
	// Writing goes through a symbolic link, as a shell's > does.
	if target, err := filepath.EvalSymlinks(c.Path); err == nil {
		c.Path = target
	}
	write := c.replace
	if c.Append {
		write = c.append
	}
	if err := write(); err != nil {
		return err
	}
	return c.stat()
}

func (c *fileCall) append() error {
	file, err := openRegular(c.Path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, cmp.Or(c.Mode, 0o666))
	if err != nil {
		return err
	}
	return cmp.Or(c.receive(file), file.Close())
}

// replace leaves the old file as it is unless all of the new one has come.
func (c *fileCall) replace() error {
	mode := c.Mode
	// Opening it proves that it may be written, which a rename over it would not ask.
	if old, err := openRegular(c.Path, os.O_WRONLY, 0); err == nil {
		if info, err := old.Stat(); err == nil {
			mode = cmp.Or(mode, info.Mode().Perm())
		}
		_ = old.Close()
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	temp, err := os.OpenFile(filepath.Join(filepath.Dir(c.Path), ".postern-"+rand.Text()[:12]), os.O_WRONLY|os.O_CREATE|os.O_EXCL, cmp.Or(mode, 0o666))
	if err != nil {
		return &fs.PathError{Op: "write", Path: c.Path, Err: errors.Unwrap(err)}
	}
	defer os.Remove(temp.Name())
	if mode != 0 {
		err = temp.Chmod(mode)
	}
	if err := cmp.Or(err, c.receive(temp), temp.Sync(), temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), c.Path)
}

// receive fails unless the caller says that the data is complete.
func (c *fileCall) receive(file *os.File) error {
	for {
		piece, err := readLine[protocol.FileMessage](c.input)
		if err == nil {
			_, err = file.Write(piece.Data)
		}
		if err != nil || piece.Done {
			return err
		}
	}
}
