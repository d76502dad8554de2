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
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

const (
	self        = "/proc/self/exe"
	messagePath = "/dev/termination-log"
)

// CopySelf puts this program where the pod's other containers will run it.
func CopySelf() error { return copyFile(self, protocol.SupervisorPath, 0o555) }

// SetUpVolume makes the volume's folders. It runs in the gateway's image, before anything from the workspace's
// image. user is set only in the person side's pod, when no other pod has that user's home mounted.
func SetUpVolume(volume, user string) error {
	if user != "" {
		if err := moveHome(volume, user); err != nil {
			return fmt.Errorf("cannot move the home folder to its permanent place on the volume: %w", err)
		}
	}
	// The kubelet would make these folders itself, but for root, and git refuses a checkout that another user owns.
	for folder, mode := range map[string]fs.FileMode{podproto.CheckoutFolder: 0o755, podproto.HomeFolder: 0o700, podproto.AgentHomeFolder: 0o700} {
		if err := makeFolder(filepath.Join(volume, folder), mode); err != nil {
			return fmt.Errorf("uid %d cannot write to the volume (%w); it needs free space, and a storage class that supports fsGroup", os.Getuid(), errors.Unwrap(err))
		}
	}
	return nil
}

// makeFolder replaces a link, which an earlier image may have left to lead this pod's mounts or its init cache elsewhere on the volume.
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

// SaveInitCache keeps on the volume what the init containers have made, so that later pods can do without them.
// It fails where such a pod would not work, and then leaves nothing.
func SaveInitCache(dir podproto.PrivateDir, name string) (err error) {
	caches := filepath.Join(dir.Volume(), podproto.InitCacheFolder)
	defer func() {
		if err != nil {
			_ = os.RemoveAll(caches)
		}
	}()
	// Only an init container can give a volume's folder the sticky bit, so such a pod has the image's own /tmp.
	const shared = fs.ModeDir | fs.ModeSticky | 0o777
	if info, err := os.Stat("/tmp"); err != nil || info.Mode()&shared != shared {
		return errors.New("the image has no /tmp with mode 1777")
	}
	cache := filepath.Join(caches, name)
	supervisor := filepath.Join(cache, podproto.InitCacheBinFolder, filepath.Base(protocol.SupervisorPath))
	_ = os.RemoveAll(caches) // what cannot be removed matters only if it has this name
	if err := makeFolder(caches, 0o755); err != nil {
		return err
	} else if err := os.MkdirAll(filepath.Dir(supervisor), 0o755); err != nil {
		return err
	}
	saved := []string{supervisor}
	err = copyFile(dir.Supervisor(), supervisor, 0o555) // not self, since /proc may be the image's
	for _, file := range []string{podproto.PasswdFile, podproto.GroupFile, podproto.ProfileFile} {
		to := filepath.Join(cache, file)
		saved, err = append(saved, to), errors.Join(err, copyFile(filepath.Join(dir.Etc(), file), to, 0o444))
	}
	if err != nil {
		return err
	}
	const executable = 1
	if err := syscall.Access(supervisor, executable); err != nil {
		return fmt.Errorf("the volume does not allow programs to run: %w", err)
	}
	if err := syncFiles(saved); err != nil {
		return err
	}
	return os.WriteFile(messagePath, []byte(podproto.InitCacheSaved), 0o644)
}

// syncFiles keeps a node's crash from leaving an init cache with empty files.
func syncFiles(paths []string) error {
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
