//go:build linux

package rig

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// diskSize is above what the gateway keeps free of snapshots. The disk takes memory only while it is filled.
const diskSize = 320 << 20

// memorySize is only a limit. It is large so that `postern doctor` finds enough free space on any machine.
const memorySize = 64 << 30

// mountDisks runs before any test, since an ordinary user's tests may not mount.
func mountDisks() error {
	for name, size := range map[string]int64{"disk": diskSize, "tmp": memorySize} {
		if err := os.MkdirAll(Bin(name), 0o755); err != nil {
			return err
		}
		if err := unix.Mount("tmpfs", Bin(name), "tmpfs", 0, fmt.Sprintf("mode=0755,size=%d", size)); err != nil {
			return err
		}
	}
	return nil
}

// TempDir is short enough for socket paths, and open to a gateway that runs as another user.
// A test gets it in memory, where fsync costs nothing. A benchmark must measure the real disk, and
// a cluster's tools do not see the tests' mounts.
func TempDir(t testing.TB) string {
	t.Helper()
	if _, benchmark := t.(*testing.B); benchmark || OnKubernetes() {
		return DiskDir(t)
	}
	return tempDirIn(t, Bin("tmp"))
}

// DiskDir is a TempDir on the machine's disk, for files that are too large for memory.
func DiskDir(t testing.TB) string {
	t.Helper()
	return tempDirIn(t, os.TempDir())
}

func tempDirIn(t testing.TB, parent string) string {
	t.Helper()
	dir, err := os.MkdirTemp(parent, "postern-")
	Check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	Check(t, os.Chmod(dir, 0o755))
	return dir
}

var diskLock sync.Mutex

// Disk is a small file system, which one test has at a time.
type Disk struct {
	// Dir is an empty folder on it.
	Dir string
	t   testing.TB
}

// NewDisk must be called before the gateway that uses it is made, so that the gateway is cleaned up first.
func NewDisk(t testing.TB) *Disk {
	t.Helper()
	diskLock.Lock()
	t.Cleanup(diskLock.Unlock)
	return &Disk{tempDirIn(t, Bin("disk")), t}
}

// Fill leaves exactly free bytes available, which may be more than before.
func (d *Disk) Fill(free int64) {
	d.t.Helper()
	file, err := os.OpenFile(d.Dir+"/filler", os.O_WRONLY|os.O_CREATE, 0o600)
	Check(d.t, err)
	defer file.Close()
	for {
		var disk unix.Statfs_t
		info, err := file.Stat()
		Check(d.t, errors.Join(err, unix.Statfs(d.Dir, &disk)))
		more := int64(disk.Bavail)*disk.Bsize - free
		if more <= 0 {
			Check(d.t, file.Truncate(max(0, info.Size()+more)))
			return
		}
		// In steps, since a signal undoes all of a call. Someone else may have taken a page meanwhile.
		if err := unix.Fallocate(int(file.Fd()), 0, info.Size(), min(more, 4<<20)); !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.ENOSPC) {
			Check(d.t, err)
		}
	}
}

// Empty undoes Fill.
func (d *Disk) Empty() {
	d.t.Helper()
	Check(d.t, os.Remove(d.Dir+"/filler"))
}
