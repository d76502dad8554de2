//go:build linux

package machine

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
)

const (
	noSuidNoDev = unix.MOUNT_ATTR_NOSUID | unix.MOUNT_ATTR_NODEV
	readOnly    = noSuidNoDev | unix.MOUNT_ATTR_RDONLY
)

// containerStores lie in the layer without an overlay between, since a container's own overlay cannot write to one.
var containerStores = []string{"/var/lib/containers", "/var/lib/docker", "/var/lib/containerd", "/var/lib/buildkit"}

// rootBuilder collects a machine's mounts while it can still see the host. After its first error it does nothing more.
type rootBuilder struct {
	jailproto.Config
	stage  stage
	mounts []pendingMount // in the order in which they are attached
	err    error
}

type pendingMount struct {
	target string
	mount  *os.File
}

// buildRoot leaves this process in the machine's file tree, with nothing else of the host.
func buildRoot(config jailproto.Config) error {
	b := &rootBuilder{Config: config, stage: stage{ids: config.Machine.IDs}}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	// /proc must be this PID namespace's for a child's id to be found there.
	if err := errors.Join(unix.Mount("proc", "/proc", "proc", 0, ""), unix.Mount("tmpfs", jailproto.RootDir, "tmpfs", 0, "mode=0755,size=32m")); err != nil {
		return err
	}
	base, err := b.base()
	if err != nil {
		return err
	}
	generated, err := b.stage.newFolder()
	if err != nil {
		return err
	}
	if err := b.generate(generated, base); err != nil {
		return err
	}
	b.bindOwn()
	// It comes after the overlays within it, or the kernel would warn that their upper folders are in use.
	root, err := b.stage.overlay("/", generated, base)
	if err := errors.Join(b.err, err); err != nil {
		return err
	}
	if err := errors.Join(unix.Chdir(root), unix.PivotRoot(".", "."), unix.Unmount(".", unix.MNT_DETACH), unix.Chdir("/")); err != nil {
		return err
	}
	// The tree has its user's links. Only from here on can none of them lead to the host.
	return asFileOwner(b.Machine.IDs.First, func() error { return populate(config, b.mounts) })
}

// base returns the bottom layer of the root folder: the image, or a skeleton with the host's folders of tools mounted in it.
func (b *rootBuilder) base() (string, error) {
	if b.Machine.Pod != nil {
		return b.stage.show("/", unix.MountAttr{}) // the runtime has given its files their owners
	}
	source := b.Machine.Image
	tools := slices.DeleteFunc(slices.Clone(b.Visible), func(path string) bool { return slices.Contains(b.Machine.Mounts, path) })
	if source == "" {
		folders := slices.DeleteFunc(append(slices.Clone(tools), dpkgDatabase), func(path string) bool {
			info, err := os.Lstat(path)
			return err != nil || !info.IsDir() || strings.HasPrefix(path, "/etc/") || slices.Contains(b.Hidden, path)
		})
		var err error
		if source, err = useSkeleton(b.Config, slices.DeleteFunc(tools, func(path string) bool { return slices.Contains(folders, path) })); err != nil {
			return "", fmt.Errorf("copy the host's configuration: %w", err)
		}
		if err := b.overlayHost(folders); err != nil {
			return "", err
		}
	}
	namespace, err := b.stage.shiftingNamespace(jailproto.ImageIDs)
	if err != nil {
		return "", err
	}
	defer namespace.Close()
	return b.stage.shift(source, namespace)
}

// overlayHost makes folders of the host writable for the machine's root.
func (b *rootBuilder) overlayHost(folders []string) error {
	namespace, err := b.stage.shiftingNamespace(0)
	if err != nil {
		return err
	}
	defer namespace.Close()
	hostMounts, err := mountinfo.GetMounts(nil)
	if err != nil {
		return err
	}
	for _, folder := range folders {
		if info, err := os.Stat(folder); err != nil || !isPublic(info) {
			continue
		}
		layer, err := b.stage.shift(folder, namespace)
		if err == nil {
			layer, err = b.stage.guard(layer, folder, slices.Concat(b.Hidden, dpkgLocks))
		}
		if err == nil {
			layer, err = b.stage.overlay(folder, layer)
		}
		if err != nil {
			return err
		}
		b.bind(layer, folder, 0)
		// An overlay shows nothing that is mounted within its layers.
		for _, mount := range hostMounts {
			if path := mount.Mountpoint; strings.HasPrefix(path, folder+"/") && !within(path, b.Hidden) && isReachable(path) {
				b.bindHost(path)
			}
		}
	}
	return nil
}

// bindOwn adds what no overlay covers.
func (b *rootBuilder) bindOwn() {
	for _, path := range b.Machine.Mounts {
		b.bindHost(path)
	}
	for _, path := range containerStores {
		b.bindUpper(path, path, unix.MOUNT_ATTR_NODEV)
	}
	b.bind(b.Checkout, protocol.CheckoutDir, unix.MOUNT_ATTR_NODEV)
	b.bind(jailproto.HomeDir, protocol.Home(b.User), unix.MOUNT_ATTR_NODEV)
	for _, device := range []string{"null", "zero", "full", "random", "urandom", "tty"} {
		b.bind("/dev/"+device, "/dev/"+device, unix.MOUNT_ATTR_NOSUID|unix.MOUNT_ATTR_RDONLY)
	}
	if pod := b.Machine.Pod; pod != nil {
		for _, target := range slices.Sorted(maps.Keys(pod.Mounts)) { // each after those that it lies in
			b.bind(pod.Mounts[target], target, noSuidNoDev)
		}
		// Even a pod's root may mount these only in a tree that has them already. They are covered with coveredSysfs.
		for _, path := range []string{"/proc", "/sys"} {
			b.bind(path, filepath.Join(filepath.Dir(coveredSysfs), "pod", path), noSuidNoDev)
		}
	}
	b.bindUpper("/", protocol.LayerPath, readOnly)
	b.bind(jailproto.Binary, protocol.SupervisorPath, readOnly)
	b.bind(b.Machine.Init, initPath, readOnly)
}

// bindHost shows a path of the host as it is, where root inside is a stranger, and covers the hidden paths within it.
func (b *rootBuilder) bindHost(path string) {
	b.bind(path, path, readOnly)
	for _, secret := range b.Hidden {
		if info, err := os.Lstat(secret); err == nil && within(secret, []string{path}) && b.err == nil {
			cover := "/dev/null"
			if info.IsDir() {
				cover, b.err = b.stage.newFolder()
			}
			b.bind(cover, secret, readOnly)
		}
	}
}

func (b *rootBuilder) bindUpper(path, target string, attributes uint64) {
	folder, err := b.stage.upper(path)
	if b.err = errors.Join(b.err, err); err == nil {
		defer folder.Close()
		b.bind(fmt.Sprint("/proc/self/fd/", folder.Fd()), target, attributes)
	}
}

func (b *rootBuilder) bind(source, target string, attributes uint64) {
	if b.err != nil {
		return
	}
	mount, err := clone(source, unix.AT_RECURSIVE, unix.MountAttr{Attr_set: attributes})
	if err != nil {
		b.err = fmt.Errorf("%s: %w", target, err)
	}
	b.mounts = append(b.mounts, pendingMount{target, mount})
}

// generate fills a layer between the image and the user's, so these files follow the image until the user changes them.
func (b *rootBuilder) generate(layer, base string) error {
	folder, err := os.Open(base)
	if err != nil {
		return err
	}
	defer folder.Close()
	files, err := etc.ForMachine(b.Config, etc.Image{Root: folder})
	if err != nil {
		return err
	}
	ids := b.Machine.IDs
	return asFileOwner(ids.First, func() error {
		for _, file := range files {
			if err := file.Write(layer); err != nil {
				return err
			} else if file.Group != 0 {
				_ = os.Chown(filepath.Join(layer, file.Path), -1, ids.Host(file.Group))
			}
		}
		return nil
	})
}

func within(path string, folders []string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool { return strings.HasPrefix(path+"/", folder+"/") })
}
