//go:build linux

package sftpd

import (
	"cmp"
	"math"

	"golang.org/x/sys/unix"
)

type extension struct {
	name, version string
	handle        handler
}

// extensions are those of OpenSSH's PROTOCOL file, in the order in which sftp-server offers them.
func extensions(p paths, f *openFiles) []extension {
	return []extension{
		{"posix-rename@openssh.com", "1", p.posixRename},
		{"statvfs@openssh.com", "2", p.statvfs},
		{"fstatvfs@openssh.com", "2", f.fstatvfs},
		{"hardlink@openssh.com", "1", p.hardlink},
		{"fsync@openssh.com", "1", f.fsync},
		{"lsetstat@openssh.com", "1", p.lsetstat},
		{"limits@openssh.com", "1", limits},
		{"expand-path@openssh.com", "1", p.expandPath},
		{"copy-data", "1", f.copyData},
		{"home-directory", "1", p.homeDirectory},
		{"users-groups-by-id@openssh.com", "1", f.names.ownerNames},
	}
}

func (s *server) extended(r *request) error {
	name := r.string()
	for _, e := range s.extensions {
		if e.name == name {
			return e.handle(r)
		}
	}
	return cmp.Or[error](r.err, statusUnsupported)
}

func (p paths) statvfs(r *request) error {
	return p.onPath(r, func(path string) error {
		var st unix.Statfs_t
		err := unix.Statfs(path, &st)
		r.reply.filesystem(&st)
		return err
	})
}

func (f *openFiles) fstatvfs(r *request) error {
	h := f.file(r)
	if r.err != nil {
		return r.err
	}
	var st unix.Statfs_t
	err := unix.Fstatfs(h.fd, &st)
	r.reply.filesystem(&st)
	return err
}

func (p *reply) filesystem(st *unix.Statfs_t) {
	id := uint64(uint32(st.Fsid.Val[1]))<<32 | uint64(uint32(st.Fsid.Val[0]))
	flags := uint64(st.Flags) & (unix.ST_RDONLY | unix.ST_NOSUID) // The protocol's two have Linux's values.
	p.numbers(uint64(st.Bsize), uint64(st.Frsize), st.Blocks, st.Bfree, st.Bavail,
		st.Files, st.Ffree, st.Ffree, id, flags, uint64(st.Namelen))
}

func (p *reply) numbers(values ...uint64) {
	p.begin(typeExtendedReply)
	for _, v := range values {
		p.uint64(v)
	}
}

func (f *openFiles) fsync(r *request) error {
	h, _ := f.handle(r)
	switch {
	case h == nil:
		return cmp.Or[error](r.err, statusNoSuchFile)
	case h.dir != nil:
		return statusNoSuchFile
	}
	return unix.Fsync(h.fd)
}

func limits(r *request) error {
	r.reply.numbers(maxPacket, maxData, maxData, maxHandles)
	return nil
}

// copyData copies between two open files. A length of zero means up to the source's end.
func (f *openFiles) copyData(r *request) error {
	from, fromOffset, length := f.file(r), int64(r.uint64()), r.uint64()
	to, toOffset := f.file(r), int64(r.uint64())
	if r.err != nil {
		return r.err
	}
	// A file that is copied onto its own end would grow until the disk is full.
	var source, dest unix.Stat_t
	if unix.Fstat(from.fd, &source) != nil || unix.Fstat(to.fd, &dest) != nil ||
		source.Dev == dest.Dev && source.Ino == dest.Ino {
		return statusFailure
	}
	buf := make([]byte, maxData)
	for left := cmp.Or(length, math.MaxUint64); left > 0; {
		n, err := unix.Pread(from.fd, buf[:min(left, maxData)], fromOffset)
		switch {
		case err != nil:
			return err
		case n == 0 && length == 0:
			return nil
		case n == 0:
			return statusEOF
		}
		if err := to.writeAt(buf[:n], toOffset); err != nil {
			return err
		}
		left, fromOffset, toOffset = left-uint64(n), fromOffset+int64(n), toOffset+int64(n)
	}
	return nil
}

// ownerNames answers a list of uids and a list of gids with two lists of names.
func (c *nameCache) ownerNames(r *request) error {
	uids, gids := r.bytes(), r.bytes()
	if r.err != nil || len(uids)%4 != 0 || len(gids)%4 != 0 {
		return statusBadMessage
	}
	list := func(ids request, group bool) {
		for len(ids.rest) > 0 && len(r.reply.buf) <= maxPacket {
			r.reply.string(c.lookup(owner{ids.uint32(), group}))
		}
	}
	r.reply.begin(typeExtendedReply)
	r.reply.sized(func() { list(request{rest: uids}, false) })
	r.reply.sized(func() { list(request{rest: gids}, true) })
	if len(r.reply.buf) > maxPacket {
		return statusFailure
	}
	return nil
}
