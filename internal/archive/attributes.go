//go:build linux

package archive

import (
	"archive/tar"
	"encoding/binary"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// attributesRecord is the PAX record of an entry that is more than a plain file of the user's.
	attributesRecord = "POSTERN.attributes"
	// deferredXattr holds on the disk what a process without privileges could not apply, until Shift does.
	deferredXattr = "user.postern.attributes"

	capabilityXattr = "security.capability"
	aclPrefix       = "system.posix_acl_"
	overlayPrefix   = "user.overlay."
	// maxXattrBytes keeps a file's record below the 1 MiB that archive/tar reads. Further attributes are left out.
	maxXattrBytes = 128 << 10

	// capabilitiesSize is that of capabilityXattr, up to the id of the root for whom it is valid.
	capabilitiesSize = 20

	setID = unix.S_ISUID | unix.S_ISGID
	noFD  = -1
)

// Owners translates between a machine's ids, which archives hold, and those on the disk.
type Owners struct {
	// User owns whatever has no other owner, and Count bounds all ids.
	User, Count int
	// Inside returns the machine's id. ours is false for an id that belongs to no sandbox.
	Inside func(disk int) (id int, ours bool)
	// Disk is nil for a process that cannot give files away. Their owners and privileges are then only noted on them.
	Disk func(id int) int
}

// attributes have the machine's ids, also within Xattrs.
type attributes struct {
	UID    int               `json:"uid"`
	GID    int               `json:"gid"`
	Mode   uint32            `json:"mode"`
	Xattrs map[string][]byte `json:"xattrs,omitempty"`

	deferred bool // they were read from deferredXattr
}

// privileged reports whether it takes more than the user's own rights to apply them.
func (a attributes) privileged(user int) bool {
	return a.UID != user || a.GID != user || a.Mode&setID != 0 || slices.ContainsFunc(slices.Collect(maps.Keys(a.Xattrs)), holdsIDs)
}

func holdsIDs(xattr string) bool {
	return xattr == capabilityXattr || strings.HasPrefix(xattr, aclPrefix)
}

func isKept(xattr string) bool {
	return holdsIDs(xattr) || strings.HasPrefix(xattr, "user.") && xattr != deferredXattr
}

// read takes noFD for what has no extended attributes, such as a link. Where owners were deferred, that has its folder's.
func (o *Owners) read(fd int, stat *unix.Stat_t, folder attributes, buffer []byte) (attributes, error) {
	inside := func(disk int) int { id, _ := o.Inside(disk); return id }
	a := attributes{UID: inside(int(stat.Uid)), GID: inside(int(stat.Gid)), Mode: stat.Mode & 0o7777}
	_, ours := o.Inside(int(stat.Uid))
	if fd == noFD {
		if !ours && folder.deferred {
			a.UID, a.GID = folder.UID, folder.GID
		}
		return a, nil
	}
	n, err := unix.Flistxattr(fd, buffer)
	if errors.Is(err, unix.ENOTSUP) || errors.Is(err, unix.E2BIG) || err == nil && n == 0 {
		return a, nil
	} else if err != nil {
		return a, err
	}
	a.Xattrs = map[string][]byte{}
	room := maxXattrBytes
	for name := range strings.SplitSeq(string(buffer[:n]), "\x00") {
		if !isKept(name) && (name != deferredXattr || ours) {
			continue
		}
		n, err := unix.Fgetxattr(fd, name, buffer)
		switch {
		case errors.Is(err, unix.ENODATA), errors.Is(err, unix.EOVERFLOW): // it is gone, or names an id that we lack
		case err != nil:
			return a, err
		case name == deferredXattr:
			a.takeDeferred(buffer[:n], stat.Mode)
		case name == overlayPrefix+"origin":
			a.Xattrs[name] = nil // its value is an inode of this disk's
		case name == capabilityXattr && n <= capabilitiesSize:
			a.Xattrs[name] = slices.Clone(buffer[:n]) // it has no id to translate
		case len(name)+n <= room:
			a.Xattrs[name], room = mapIDs(name, slices.Clone(buffer[:n]), inside), room-len(name)-n
		}
	}
	return a, nil
}

// takeDeferred keeps the mode on the disk if the user has changed it since.
func (a *attributes) takeDeferred(text []byte, diskMode uint32) {
	var noted attributes
	if a.deferred = json.Unmarshal(text, &noted) == nil; !a.deferred {
		return
	}
	maps.Copy(a.Xattrs, noted.Xattrs)
	if a.UID, a.GID = noted.UID, noted.GID; deferredMode(noted.Mode, diskMode) == a.Mode {
		a.Mode = noted.Mode
	}
}

// deferredMode lets the process that owns the file for now read it again, as for a backup.
func deferredMode(mode, kind uint32) uint32 {
	if kind&unix.S_IFMT == unix.S_IFDIR {
		mode |= unix.S_IXUSR
	}
	return mode&0o1777 | unix.S_IRUSR
}

// disk never returns an id outside the machine, whatever an archive says.
func (o *Owners) disk(id int) int {
	if id < 0 || id >= o.Count {
		id = o.User
	}
	return o.Disk(id)
}

// write is for a file or a folder, as kind says. The order matters: a change of owner clears capabilities and set-id bits.
func (o *Owners) write(fd int, kind uint32, a attributes) (err error) {
	set := func(name string, value []byte) {
		if failure := unix.Fsetxattr(fd, name, value, 0); err == nil && !errors.Is(failure, unix.ENOTSUP) {
			err = failure
		}
	}
	if o.Disk != nil {
		err = unix.Fchown(fd, o.disk(a.UID), o.disk(a.GID))
	}
	rest := attributes{UID: a.UID, GID: a.GID, Mode: a.Mode & 0o7777, Xattrs: map[string][]byte{}}
	for name, value := range a.Xattrs {
		if holdsIDs(name) && o.Disk == nil {
			rest.Xattrs[name] = value
		} else if isKept(name) {
			set(name, mapIDs(name, value, o.disk))
		}
	}
	if o.Disk == nil && rest.privileged(o.User) {
		text, _ := json.Marshal(rest)
		set(deferredXattr, text)
		rest.Mode = deferredMode(rest.Mode, kind)
	}
	return errors.Join(err, unix.Fchmod(fd, rest.Mode))
}

// writeAt is write for what cannot be opened.
func (o *Owners) writeAt(parent int, name string, a attributes) error {
	if o == nil || o.Disk == nil {
		return nil
	}
	return unix.Fchownat(parent, name, o.disk(a.UID), o.disk(a.GID), unix.AT_SYMLINK_NOFOLLOW)
}

// mapIDs translates the ids within an extended attribute. It may overwrite value.
func mapIDs(name string, value []byte, translate func(int) int) []byte {
	const revision3, aclEntry, aclUser, aclGroup = 3, 8, 2, 8
	at := func(field []byte) {
		binary.LittleEndian.PutUint32(field, uint32(translate(int(binary.LittleEndian.Uint32(field)))))
	}
	switch {
	case name == capabilityXattr:
		// Earlier revisions name no root, and would be valid for the host's. They get the id 0, which is the machine's.
		value = append(value, make([]byte, capabilitiesSize+4)...)[:capabilitiesSize+4]
		value[3] = revision3
		at(value[capabilitiesSize:])
	case holdsIDs(name):
		for i := 4; i+aclEntry <= len(value); i += aclEntry {
			if tag := binary.LittleEndian.Uint16(value[i:]); tag == aclUser || tag == aclGroup {
				at(value[i+4:])
			}
		}
	}
	return value
}

// record puts attributes into header, unless they say nothing more than it does.
func (o *Owners) record(header *tar.Header, a attributes) {
	header.Mode = int64(a.Mode & 0o1777)
	if a.privileged(o.User) || len(a.Xattrs) > 0 || header.Typeflag == tar.TypeChar {
		text, _ := json.Marshal(a)
		header.Format, header.PAXRecords = tar.FormatPAX, map[string]string{attributesRecord: string(text)}
	}
}

// recorded is the reverse of record.
func recorded(header *tar.Header, user int) (a attributes, err error) {
	a = attributes{UID: user, GID: user, Mode: uint32(header.Mode & 0o1777)}
	if text, ok := header.PAXRecords[attributesRecord]; ok {
		err = json.Unmarshal([]byte(text), &a)
	}
	return a, err
}
