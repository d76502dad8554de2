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
)

const (
	maxAccountFile = 1 << 20
	// maxMerged bounds the entries of the folders that the sandbox adds to, such as /etc: each is a mount.
	maxMerged = 4096
)

// unmerged folders are wholly the sandbox's, though they are no mounts.
var unmerged = []string{"/.postern", "/dev", "/sys"}

// image is an unpacked image's folder. The zero value, for the host's tools, has no files.
type image struct{ root *os.File }

// receiveImage takes the folder from ImageFD.
func receiveImage() (image, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(jailproto.ImageFD, make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC)
	if err != nil {
		return image{}, err
	}
	if messages, _ := unix.ParseSocketControlMessage(control[:n]); len(messages) == 1 {
		if fds, _ := unix.ParseUnixRights(&messages[0]); len(fds) == 1 {
			return image{os.NewFile(uintptr(fds[0]), "image")}, nil
		}
	}
	return image{}, errors.New("the gateway sent no image")
}

// open has the kernel keep the image's links within the image.
func (i image) open(path string, flags uint64) (*os.File, error) {
	if i.root == nil {
		return nil, fs.ErrNotExist
	}
	how := &unix.OpenHow{Flags: flags | unix.O_CLOEXEC, Resolve: unix.RESOLVE_IN_ROOT | unix.RESOLVE_NO_MAGICLINKS}
	fd, err := unix.Openat2(int(i.root.Fd()), path, how)
	// A ".." is refused if it races with a mount or a rename anywhere on the machine.
	for tries := 0; errors.Is(err, unix.EAGAIN) && tries < 100; tries++ {
		fd, err = unix.Openat2(int(i.root.Fd()), path, how)
	}
	if errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP) {
		return nil, fs.ErrNotExist
	} else if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), path), nil
}

// writeAccount puts entry before the image's own, since look-ups take the first match.
func (t *tree) writeAccount(i image, path, entry, otherwise string) {
	own := []byte(otherwise)
	file, err := i.open(path, unix.O_RDONLY)
	if err == nil {
		defer file.Close()
		own, err = io.ReadAll(io.LimitReader(file, maxAccountFile+1))
	}
	if t.err == nil && (err != nil && !errors.Is(err, fs.ErrNotExist) || len(own) > maxAccountFile) {
		t.err = fmt.Errorf("%sits %s is not a file of at most %d MiB", jailproto.BadImagePrefix, path, maxAccountFile>>20)
	}
	t.write(path, entry+string(own))
}

// fill adds the image's files wherever the sandbox has none of its own. It must
// come last: no later step could then follow one of the image's links to the host.
// It walks only folders that this process has made.
func (t *tree) fill(i image) {
	var root unix.Stat_t
	if t.err == nil {
		t.err = unix.Stat(jailproto.RootDir, &root)
	}
	if t.err == nil {
		t.err = (&merger{image: i, device: root.Dev}).merge("/")
	}
}

type merger struct {
	image
	device  uint64 // of the new root itself, unlike all that is mounted in it
	entries int
}

func (m *merger) merge(path string) error {
	dir, err := m.open(path, unix.O_RDONLY|unix.O_DIRECTORY)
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
