//go:build linux

package image

import (
	"archive/tar"
	"encoding/binary"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

const (
	nobody       = 65534
	capabilities = "security.capability"
)

var impliedFolder = &tar.Header{Typeflag: tar.TypeDir, Mode: 0o755}

// own gives a new entry the owner, mode and capabilities of its header, if the tree keeps those.
// On the host they are of no use, since no process there has one of those ids.
func (t *tree) own(name string, header *tar.Header) error {
	if !t.keepOwners {
		return nil
	}
	onDisk := func(id int) int {
		if id < 0 || id >= jailproto.RangeSize-1 {
			id = nobody
		}
		return jailproto.ImageIDs + id
	}
	if err := t.root.Lchown(name, onDisk(header.Uid), onDisk(header.Gid)); err != nil || header.Typeflag == tar.TypeSymlink {
		return err
	}
	mode := header.FileInfo().Mode() & (fs.ModePerm | fs.ModeSetuid | fs.ModeSetgid | fs.ModeSticky)
	if name == "root" { // many images install their tools in root's home
		mode |= 0o055
	}
	if err := t.root.Chmod(name, mode); err != nil {
		return err
	}
	// Version 3 of the attribute is version 2 with the root that it holds for.
	const version2Size = 20
	value := []byte(header.PAXRecords["SCHILY.xattr."+capabilities])
	if len(value) < version2Size {
		return nil
	}
	file, err := t.root.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	value = binary.LittleEndian.AppendUint32(value[:version2Size], jailproto.ImageIDs)
	value[3] = 3
	_ = unix.Fsetxattr(int(file.Fd()), capabilities, value, 0) // the program then needs sudo
	return nil
}
