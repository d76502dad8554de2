//go:build linux

package sftpd

import (
	"errors"

	"golang.org/x/sys/unix"
)

func (p paths) remove(r *request) error { return p.onPath(r, unix.Unlink) }
func (p paths) rmdir(r *request) error  { return p.onPath(r, unix.Rmdir) }

func (p paths) rename(r *request) error      { return p.onPaths(r, renameWithoutReplacing) }
func (p paths) posixRename(r *request) error { return p.onPaths(r, unix.Rename) }
func (p paths) hardlink(r *request) error    { return p.onPaths(r, unix.Link) }

func (p paths) onPath(r *request, act func(path string) error) error {
	path := p.path(r)
	if r.err != nil {
		return r.err
	}
	return act(path)
}

func (p paths) onPaths(r *request, act func(from, to string) error) error {
	from, to := p.path(r), p.path(r)
	if r.err != nil {
		return r.err
	}
	return act(from, to)
}

func (p paths) mkdir(r *request) error {
	path, attrs := p.path(r), r.attributes()
	if r.err != nil {
		return r.err
	}
	return unix.Mkdir(path, attrs.modeOr(0o777))
}

func renameWithoutReplacing(from, to string) error {
	err := unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
	if !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.ENOSYS) {
		return err
	}
	// NFS lacks the flag.
	if exists(to) {
		return unix.EEXIST
	}
	return unix.Rename(from, to)
}

// symlink takes the target first. The draft says otherwise, but OpenSSH swapped the two long ago
// and clients follow it. The target is stored as it came.
func (p paths) symlink(r *request) error {
	target, link := r.string(), p.path(r)
	if r.err != nil {
		return r.err
	}
	return unix.Symlink(target, link)
}

func (p paths) readlink(r *request) error {
	return p.onPath(r, func(path string) error {
		target, err := readlink(path)
		r.reply.name(target)
		return err
	})
}

func readlink(path string) (string, error) {
	var buf [unix.PathMax]byte
	n, err := unix.Readlink(path, buf[:])
	if err != nil {
		return "", err
	}
	return string(buf[:n]), nil
}
