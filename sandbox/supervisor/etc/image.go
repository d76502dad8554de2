//go:build linux

package etc

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

const maxFile = 1 << 20

var errUnfit = fmt.Errorf("not a file of at most %d MiB", maxFile>>20)

// Image is an unpacked image's folder, or a sandbox's root. The zero value has no files.
type Image struct{ Root *os.File }

// Open has the kernel keep the image's links within the image.
func (i Image) Open(path string, flags uint64) (*os.File, error) {
	if i.Root == nil {
		return nil, fs.ErrNotExist
	}
	how := &unix.OpenHow{Flags: flags | unix.O_CLOEXEC, Resolve: unix.RESOLVE_IN_ROOT | unix.RESOLVE_NO_MAGICLINKS}
	fd, err := unix.Openat2(int(i.Root.Fd()), path, how)
	// A ".." is refused if it races with a mount or a rename anywhere on the machine.
	for tries := 0; errors.Is(err, unix.EAGAIN) && tries < 100; tries++ {
		fd, err = unix.Openat2(int(i.Root.Fd()), path, how)
	}
	if errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP) {
		return nil, fs.ErrNotExist
	} else if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), path), nil
}

func (i Image) readAccounts(path, otherwise string) (string, error) {
	text, err := i.read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return otherwise, nil
	} else if err != nil {
		return "", fmt.Errorf("%sits %s is %w", jailproto.BadImagePrefix, path, errUnfit)
	}
	return text, nil
}

// ReadFile reads a file that the sandbox's user may have replaced with a pipe, or with one that never ends.
func ReadFile(path string) (string, error) {
	return read(os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0))
}

func read(file *os.File, err error) (string, error) {
	data, err := readBytes(file, err)
	return string(data), err
}

func readBytes(file *os.File, err error) ([]byte, error) {
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() > maxFile {
		return nil, errUnfit
	}
	data := make([]byte, info.Size(), info.Size()+tailSize) // with room to append
	_, err = io.ReadFull(file, data)
	return data, err
}
