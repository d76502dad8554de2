//go:build linux

package archive

import (
	"archive/tar"
	"errors"
	"os"
	"path"
	"strings"

	"golang.org/x/sys/unix"
)

// isWhiteout reports whether a file is an overlay's mark for one that was removed. It is no device that can be opened.
func isWhiteout(stat *unix.Stat_t) bool {
	return stat.Mode&unix.S_IFMT == unix.S_IFCHR && stat.Rdev == 0
}

// makeRoom removes what an upper folder's entry would hide, and reports whether a folder is left to merge with.
// It takes the overlay's own marks out of a, since the overlay makes new ones.
func (u *unpacker) makeRoom(parent int, header *tar.Header, a *attributes) (merged bool, err error) {
	opaque := string(a.Xattrs[overlayPrefix+"opaque"]) == "y"
	plain := map[string][]byte{}
	for name, value := range a.Xattrs {
		if mark, isMark := strings.CutPrefix(name, overlayPrefix); !isMark {
			plain[name] = value
		} else if strings.HasPrefix(mark, "overlay.") { // escaped, and so a nested overlay's
			plain["user."+mark] = value
		}
	}
	a.Xattrs = plain
	isFolder := func() bool {
		var stat unix.Stat_t
		return unix.Fstatat(parent, path.Base(header.Name), &stat, unix.AT_SYMLINK_NOFOLLOW) == nil && stat.Mode&unix.S_IFMT == unix.S_IFDIR
	}
	if header.Typeflag != tar.TypeDir || opaque || !isFolder() {
		err = u.remove(parent, header.Name)
	}
	return header.Typeflag == tar.TypeDir && isFolder(), err
}

// remove leaves what is skipped, mount points, and the folders above those.
func (u *unpacker) remove(parent int, whole string) error {
	name := path.Base(whole)
	if u.skips(whole) {
		return nil
	} else if err := unix.Unlinkat(parent, name, 0); !errors.Is(err, unix.EISDIR) {
		return ignore(err, unix.ENOENT)
	}
	fd, err := unix.Openat(parent, name, unix.O_RDONLY|unix.O_DIRECTORY|inFolder, 0)
	if err != nil {
		return err
	}
	folder := os.NewFile(uintptr(fd), whole)
	defer folder.Close()
	names, err := folder.Readdirnames(0)
	for i := 0; i < len(names) && err == nil; i++ {
		err = u.remove(fd, path.Join(whole, names[i]))
	}
	if err != nil {
		return err
	}
	return ignore(ignore(unix.Unlinkat(parent, name, unix.AT_REMOVEDIR), unix.ENOTEMPTY), unix.EBUSY)
}

func ignore(err error, harmless unix.Errno) error {
	if errors.Is(err, harmless) {
		return nil
	}
	return err
}

// isMountPoint is false where the kernel cannot say.
func isMountPoint(fd int) bool {
	var stat unix.Statx_t
	return unix.Statx(fd, "", unix.AT_EMPTY_PATH, 0, &stat) == nil && stat.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}
