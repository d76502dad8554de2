//go:build linux

package sftpd

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"os/user"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

const (
	namesPerReply  = 100 // as sftp-server; the longest names then still fit a packet
	maxCachedNames = 1024
)

func (f *openFiles) opendir(r *request) error {
	return f.paths.onPath(r, func(path string) error {
		h, err := f.newHandle(r, path, unix.O_RDONLY|unix.O_DIRECTORY, 0)
		if err == nil {
			// Go leaves these two out. sshfs and `ls -a` expect them.
			h.dir, h.pending = os.NewFile(uintptr(h.fd), path), []string{".", ".."}
		}
		return err
	})
}

func (f *openFiles) readdir(r *request) error {
	h, _ := f.handle(r)
	if h == nil || h.dir == nil {
		return cmp.Or[error](r.err, statusFailure)
	}
	r.reply.begin(typeName)
	countAt := len(r.reply.buf)
	r.reply.uint32(0)
	var count uint32
	for now := time.Now(); count == 0; {
		names, err := h.dir.Readdirnames(namesPerReply - len(h.pending))
		names, h.pending = append(h.pending, names...), nil
		if len(names) == 0 {
			if errors.Is(err, io.EOF) {
				return statusEOF
			}
			return err
		}
		for _, name := range names {
			var st unix.Stat_t
			if unix.Fstatat(h.fd, name, &st, unix.AT_SYMLINK_NOFOLLOW) != nil {
				continue // It has been removed since.
			}
			r.reply.string(name)
			r.reply.string(f.names.longName(name, &st, now))
			r.reply.attributes(&st)
			count++
		}
	}
	binary.BigEndian.PutUint32(r.reply.buf[countAt:], count)
	return nil
}

// longName is a line of `ls -l` in sftp-server's columns, from which WinSCP and FileZilla take the owner.
func (c *nameCache) longName(name string, st *unix.Stat_t, now time.Time) string {
	const halfYear = 365 * 24 * time.Hour / 2
	modified, layout := time.Unix(st.Mtim.Unix()), "Jan _2 15:04"
	if age := now.Sub(modified); age < -time.Second || age >= halfYear {
		layout = "Jan _2  2006"
	}
	return fmt.Sprintf("%s  %3d %-8s %-8s %8d %s %s", modeString(st.Mode), st.Nlink,
		cmp.Or(c.lookup(owner{id: st.Uid}), strconv.FormatUint(uint64(st.Uid), 10)),
		cmp.Or(c.lookup(owner{id: st.Gid, group: true}), strconv.FormatUint(uint64(st.Gid), 10)),
		st.Size, modified.Format(layout), name)
}

func modeString(mode uint32) string {
	text := []byte("?rwxrwxrwx")
	text[0] = "?pc?d?b?-?l?s???"[mode&unix.S_IFMT>>12]
	for i := range 9 {
		if mode&(0o400>>i) == 0 {
			text[1+i] = '-'
		}
	}
	// Setuid, setgid and sticky each take an execute bit's place, in upper case when that is off.
	for i, letters := range []string{"sS", "sS", "tT"} {
		switch at := 3 + 3*i; {
		case mode&(unix.S_ISUID>>i) == 0:
		case text[at] == 'x':
			text[at] = letters[0]
		default:
			text[at] = letters[1]
		}
	}
	return string(text)
}

// An owner is a user or a group.
type owner struct {
	id    uint32
	group bool
}

// A nameCache spares a listing one pass over /etc/passwd for each file.
type nameCache map[owner]string

// lookup returns "" for an owner without a name.
func (c *nameCache) lookup(o owner) string {
	name, ok := (*c)[o]
	if ok {
		return name
	}
	id := strconv.FormatUint(uint64(o.id), 10)
	if o.group {
		if group, err := user.LookupGroupId(id); err == nil {
			name = group.Name
		}
	} else if account, err := user.LookupId(id); err == nil {
		name = account.Username
	}
	if *c == nil || len(*c) >= maxCachedNames {
		*c = nameCache{}
	}
	(*c)[o] = name
	return name
}
