package inpod

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// CheckImage fails if the image's links or VOLUMEs have moved or covered a mount that the supervisor relies on.
// It runs before any other process of the container, and a sandbox cannot change its mounts afterwards.
func CheckImage(dir podproto.PrivateDir) error {
	others := filepath.SplitList(os.Getenv(podproto.MountsVariable))
	if err := os.Unsetenv(podproto.MountsVariable); err != nil || dir.Known() {
		return err
	}
	table, err := readMounts()
	if err != nil {
		return err
	}
	if err := table.check(others, filepath.EvalSymlinks); err != nil {
		return err
	}
	// The supervisor starts its helpers from there, among them the one that applies filesystem_policy.
	if !sameProgram(dir.Supervisor(), protocol.SupervisorPath) {
		return misplaced(protocol.SupervisorPath)
	}
	return nil
}

func misplaced(path string) error {
	return fmt.Errorf("a symbolic link or a VOLUME in it moves or covers %s", path)
}

// readMounts makes sure that the table is the kernel's, and not a file of the image.
func readMounts() (mountTable, error) {
	file, err := os.OpenFile("/proc/self/mountinfo", os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, misplaced("/proc")
	}
	defer file.Close()
	var fs unix.Statfs_t
	if resolved, _ := filepath.EvalSymlinks(file.Name()); resolved != fmt.Sprintf("/proc/%d/mountinfo", os.Getpid()) ||
		unix.Fstatfs(int(file.Fd()), &fs) != nil || fs.Type != unix.PROC_SUPER_MAGIC {
		return nil, misplaced("/proc")
	}
	return parseMounts(file)
}

// check allows links on the way to others, as some images have in the place of /home.
func (t mountTable) check(others []string, resolve func(string) (string, error)) error {
	binDir := path.Dir(protocol.SupervisorPath)
	if point, ok := t.find(func(point string) bool {
		return processFolder.MatchString(point) || strings.HasPrefix(point, binDir+"/")
	}); ok {
		return misplaced(point)
	}
	// A VOLUME is never read-only.
	if bin, ok := t.only(binDir); !ok || !bin.readOnly {
		return misplaced(binDir)
	}
	if _, ok := t.only(podproto.RootDir); !ok {
		return misplaced(podproto.RootDir)
	}
	for _, other := range others {
		point, err := resolve(other)
		if _, ok := t.only(point); !ok || err != nil {
			return misplaced(other)
		}
	}
	return nil
}

// sameProgram may have to read both, since gVisor gives one file another identity in each mount.
func sameProgram(a, b string) bool {
	infoA, errA := os.Lstat(a)
	infoB, errB := os.Lstat(b)
	if errA != nil || errB != nil || infoA.Mode() != infoB.Mode() || infoA.Size() != infoB.Size() {
		return false
	} else if os.SameFile(infoA, infoB) {
		return true
	}
	sumA, errA := checksum(a)
	sumB, errB := checksum(b)
	return errors.Join(errA, errB) == nil && sumA == sumB
}

func checksum(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	return string(hash.Sum(nil)), err
}
