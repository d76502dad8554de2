//go:build linux

package sftpd

import (
	"cmp"

	"golang.org/x/sys/unix"
)

// Which fields a set of attributes has.
const (
	hasSize = 1 << iota
	hasOwner
	hasMode
	hasTimes
	hasExtended = 1 << 31
)

type attributes struct {
	has            uint32
	size           uint64
	uid, gid, mode uint32
	atime, mtime   uint32
}

func (r *request) attributes() attributes {
	a := attributes{has: r.uint32()}
	if a.has&hasSize != 0 {
		a.size = r.uint64()
	}
	if a.has&hasOwner != 0 {
		a.uid, a.gid = r.uint32(), r.uint32()
	}
	if a.has&hasMode != 0 {
		a.mode = r.uint32() & 0o7777
	}
	if a.has&hasTimes != 0 {
		a.atime, a.mtime = r.uint32(), r.uint32()
	}
	if a.has&hasExtended != 0 {
		for n := r.uint32(); n > 0 && r.err == nil; n-- {
			_, _ = r.bytes(), r.bytes()
		}
	}
	return a
}

func (a attributes) modeOr(fallback uint32) uint32 {
	if a.has&hasMode == 0 {
		return fallback
	}
	return a.mode
}

func (p *reply) attributes(st *unix.Stat_t) {
	p.uint32(hasSize | hasOwner | hasMode | hasTimes)
	p.uint64(uint64(st.Size))
	for _, field := range [...]uint32{st.Uid, st.Gid, st.Mode, uint32(st.Atim.Sec), uint32(st.Mtim.Sec)} {
		p.uint32(field)
	}
}

func (p paths) stat(r *request) error { return statAt(unix.AT_FDCWD, p.path(r), 0, r) }
func (p paths) lstat(r *request) error {
	return statAt(unix.AT_FDCWD, p.path(r), unix.AT_SYMLINK_NOFOLLOW, r)
}

func (f *openFiles) fstat(r *request) error {
	h := f.file(r)
	if r.err != nil {
		return r.err
	}
	return statAt(h.fd, "", unix.AT_EMPTY_PATH, r)
}

func statAt(fd int, path string, flags int, r *request) error {
	if r.err != nil {
		return r.err
	}
	var st unix.Stat_t
	if err := unix.Fstatat(fd, path, &st, flags); err != nil {
		return err
	}
	r.reply.begin(typeAttrs)
	r.reply.attributes(&st)
	return nil
}

// setters are the system calls for one way of naming a file.
type setters struct {
	truncate func(size int64) error
	chmod    func(mode uint32) error
	utimes   func(times []unix.Timeval) error
	chown    func(uid, gid int) error
}

// apply goes on after a failure and reports the last, as sftp-server does: a chown that is
// refused, as most are in a sandbox, must not cost an upload its mode and times.
func (a attributes) apply(set setters) error {
	var err error
	if a.has&hasSize != 0 {
		err = set.truncate(int64(a.size))
	}
	if a.has&hasMode != 0 {
		err = cmp.Or(set.chmod(a.mode), err)
	}
	if a.has&hasTimes != 0 {
		times := []unix.Timeval{unix.NsecToTimeval(int64(a.atime) * 1e9), unix.NsecToTimeval(int64(a.mtime) * 1e9)}
		err = cmp.Or(set.utimes(times), err)
	}
	if a.has&hasOwner != 0 {
		chownErr := set.chown(int(a.uid), int(a.gid))
		if statusOf(chownErr) == statusBadMessage {
			chownErr = statusDenied // EINVAL: the user namespace does not map this owner.
		}
		err = cmp.Or(chownErr, err)
	}
	return err
}

func (p paths) setstat(r *request) error {
	path, attrs := p.path(r), r.attributes()
	if r.err != nil {
		return r.err
	}
	return attrs.apply(setters{
		truncate: func(size int64) error { return unix.Truncate(path, size) },
		chmod:    func(mode uint32) error { return unix.Chmod(path, mode) },
		utimes:   func(times []unix.Timeval) error { return unix.Utimes(path, times) },
		chown:    func(uid, gid int) error { return unix.Chown(path, uid, gid) },
	})
}

func (f *openFiles) fsetstat(r *request) error {
	h, attrs := f.file(r), r.attributes()
	if r.err != nil {
		return r.err
	}
	return attrs.apply(setters{
		truncate: func(size int64) error { return unix.Ftruncate(h.fd, size) },
		chmod:    func(mode uint32) error { return unix.Fchmod(h.fd, mode) },
		utimes:   func(times []unix.Timeval) error { return unix.Futimes(h.fd, times) },
		chown:    func(uid, gid int) error { return unix.Fchown(h.fd, uid, gid) },
	})
}

func (p paths) lsetstat(r *request) error {
	path, attrs := p.path(r), r.attributes()
	if r.err != nil || attrs.has&hasSize != 0 {
		return statusBadMessage
	}
	return attrs.apply(setters{
		chmod: func(mode uint32) error {
			// Linux has no mode on a link, and before 6.6 no call that refuses to follow one.
			if _, err := readlink(path); err == nil {
				return unix.EOPNOTSUPP
			}
			return unix.Chmod(path, mode)
		},
		utimes: func(times []unix.Timeval) error { return unix.Lutimes(path, times) },
		chown:  func(uid, gid int) error { return unix.Lchown(path, uid, gid) },
	})
}
