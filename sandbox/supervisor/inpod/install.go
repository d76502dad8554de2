package inpod

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	self = "/proc/self/exe"
	// KitSaved is the termination message of a Prepare that has saved its kit.
	KitSaved    = "kit saved"
	messagePath = "/dev/termination-log"
)

// CopySelf puts this program where the pod's other containers will run it.
func CopySelf() error { return copyFile(self, protocol.SupervisorPath, 0o555) }

// LayOut runs in the gateway's image, before anything from the workspace's. user is
// empty unless this is the person side's pod, and so no other has their home mounted.
func LayOut(volume, user string) error {
	if user != "" {
		if err := moveHome(volume, user); err != nil {
			return fmt.Errorf("cannot move the home folder to its lasting place on the volume: %w", err)
		}
	}
	// The kubelet would make these folders itself, but for root, and git refuses a checkout that is another's.
	for folder, mode := range map[string]fs.FileMode{CheckoutFolder: 0o755, HomeFolder: 0o700, AgentHomeFolder: 0o700} {
		if err := makeFolder(filepath.Join(volume, folder), mode); err != nil {
			return fmt.Errorf("uid %d cannot write to the volume (%w); it needs free space, and a storage class that honours fsGroup", os.Getuid(), errors.Unwrap(err))
		}
	}
	return nil
}

// makeFolder replaces a link, which an earlier image may have left to lead this pod's mounts or its kit elsewhere on the volume.
func makeFolder(path string, mode fs.FileMode) error {
	if info, err := os.Lstat(path); err == nil && info.Mode()&fs.ModeSymlink != 0 {
		if err := os.Remove(path); err != nil {
			return err
		}
	}
	if err := os.Mkdir(path, mode); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// SaveKit keeps on the volume what the init containers have made, so that later pods can do without them.
// It fails where such a pod would not work, and then leaves nothing.
func SaveKit(name string) (err error) {
	kits := filepath.Join(VolumeDir, KitsFolder)
	defer func() {
		if err != nil {
			_ = os.RemoveAll(kits)
		}
	}()
	// Only an init container can give a volume's folder the sticky bit, so such a pod has the image's own /tmp.
	const shared = fs.ModeDir | fs.ModeSticky | 0o777
	if info, err := os.Stat("/tmp"); err != nil || info.Mode()&shared != shared {
		return errors.New("the image has no /tmp with mode 1777")
	}
	kit := filepath.Join(kits, name)
	supervisor := filepath.Join(kit, KitBinFolder, filepath.Base(protocol.SupervisorPath))
	_ = os.RemoveAll(kits) // what stays is only in the way if it has this name
	if err := makeFolder(kits, 0o755); err != nil {
		return err
	} else if err := os.MkdirAll(filepath.Dir(supervisor), 0o755); err != nil {
		return err
	}
	saved := []string{supervisor}
	err = copyFile(self, supervisor, 0o555)
	for _, file := range []string{PasswdFile, GroupFile, ProfileFile} {
		to := filepath.Join(kit, file)
		saved, err = append(saved, to), errors.Join(err, copyFile(filepath.Join(EtcDir, file), to, 0o444))
	}
	if err != nil {
		return err
	}
	const executable = 1
	if err := syscall.Access(supervisor, executable); err != nil {
		return fmt.Errorf("the volume runs no programs: %w", err)
	}
	if err := flush(saved); err != nil {
		return err
	}
	return os.WriteFile(messagePath, []byte(KitSaved), 0o644)
}

// flush keeps a node's crash from leaving a kit whose files are there but empty.
func flush(paths []string) error {
	for _, path := range paths {
		file, err := os.Open(path)
		if err == nil {
			err = errors.Join(file.Sync(), file.Close())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func copyFile(from, to string, mode fs.FileMode) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	// The kubelet repeats init containers when it has to rebuild a pod that is starting.
	if err := os.RemoveAll(to); err != nil {
		return err
	}
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Close())
}
