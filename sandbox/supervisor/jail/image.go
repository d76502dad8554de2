//go:build linux

package jail

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
)

// maxMerged bounds the entries of the folders that the sandbox adds to, such as /etc: each is a mount.
const maxMerged = 4096

// unmerged folders are wholly the sandbox's, though they are no mounts.
var unmerged = []string{"/.postern", "/dev", "/sys"}

// receiveImage takes the folder from ImageFD.
func receiveImage() (etc.Image, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(jailproto.ImageFD, make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC)
	if err != nil {
		return etc.Image{}, err
	}
	if messages, _ := unix.ParseSocketControlMessage(control[:n]); len(messages) == 1 {
		if fds, _ := unix.ParseUnixRights(&messages[0]); len(fds) == 1 {
			return etc.Image{Root: os.NewFile(uintptr(fds[0]), "image")}, nil
		}
	}
	return etc.Image{}, errors.New("the gateway sent no image")
}

// fill adds the image's files wherever the sandbox has none of its own. It must
// come last: no later step could then follow one of the image's links to the host.
// It walks only folders that this process has made.
func (t *tree) fill(i etc.Image) {
	var root unix.Stat_t
	if t.err == nil {
		t.err = unix.Stat(jailproto.RootDir, &root)
	}
	if t.err == nil {
		t.err = (&merger{Image: i, device: root.Dev}).merge("/")
	}
}

type merger struct {
	etc.Image
	device  uint64 // of the new root itself, unlike all that is mounted in it
	entries int
}

func (m *merger) merge(path string) error {
	dir, err := m.Open(path, unix.O_RDONLY|unix.O_DIRECTORY)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(maxMerged + 1)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if m.entries += len(names); m.entries > maxMerged {
		return fmt.Errorf("%sit has more than %d entries directly in /, /etc and the other folders that a sandbox adds to", jailproto.BadImagePrefix, maxMerged)
	}
	for _, name := range names {
		child := filepath.Join(path, name)
		target := filepath.Join(jailproto.RootDir, child)
		var own unix.Stat_t
		if err = unix.Lstat(target, &own); errors.Is(err, fs.ErrNotExist) {
			err = mountEntry(int(dir.Fd()), name, target)
		} else if err == nil && own.Dev == m.device && own.Mode&unix.S_IFMT == unix.S_IFDIR && !slices.Contains(unmerged, child) {
			err = m.merge(child)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// mountEntry mounts one entry of the image at target, which does not exist yet.
func mountEntry(dir int, name, target string) error {
	var entry unix.Stat_t
	err := unix.Fstatat(dir, name, &entry, unix.AT_SYMLINK_NOFOLLOW)
	switch kind := entry.Mode & unix.S_IFMT; {
	case err != nil:
	case kind == unix.S_IFLNK:
		destination := make([]byte, unix.PathMax)
		n, err := unix.Readlinkat(dir, name, destination)
		if err != nil {
			return err
		}
		return unix.Symlink(string(destination[:n]), target)
	case kind == unix.S_IFDIR:
		err = unix.Mkdir(target, 0o755)
	default:
		err = unix.Mknod(target, unix.S_IFREG|0o644, 0)
	}
	if err != nil {
		return err
	}
	mount, err := unix.OpenTree(dir, name, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|unix.AT_SYMLINK_NOFOLLOW)
	if err != nil {
		return err
	}
	defer unix.Close(mount)
	if err := unix.MountSetattr(mount, "", unix.AT_EMPTY_PATH, &unix.MountAttr{Attr_set: readOnly}); err != nil {
		return err
	}
	return unix.MoveMount(mount, "", unix.AT_FDCWD, target, unix.MOVE_MOUNT_F_EMPTY_PATH)
}
