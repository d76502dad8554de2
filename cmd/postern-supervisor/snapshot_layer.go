//go:build linux

package main

import (
	"os"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/archive"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

var (
	// containerStores are no part of the overlay, and hold other overlays' marks.
	containerStores = []string{"var/lib/containers", "var/lib/docker", "var/lib/containerd", "var/lib/buildkit"}
	// privateFolders make up protocol.PrivatePart. Containers have their users' variables and data.
	privateFolders = append([]string{"root", "home"}, containerStores...)
)

// machineOwners is nil unless the supervisor has given this task root's rights over files.
func machineOwners() *archive.Owners {
	if set, _ := unix.PrctlRetInt(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_IS_SET, unix.CAP_DAC_OVERRIDE, 0, 0); set != 1 {
		return nil
	}
	return &archive.Owners{
		User: jailproto.UID, Count: jailproto.MaxIDs,
		Inside: func(id int) (int, bool) { return id, true }, Disk: func(id int) int { return id },
	}
}

// layerPart returns the folder and the options for a part of the layer. That is
// packed as it lies on the disk, and unpacked through the new workspace's overlay.
func layerPart(part string, unpack bool) (dir string, options archive.Options, err error) {
	if options.Owners = machineOwners(); options.Owners == nil {
		return "", options, os.ErrPermission
	}
	// All else that is mounted is the kernel's, the operator's, or another part.
	mounts, err := mountinfo.GetMounts(nil)
	var covered []string
	for _, mount := range mounts {
		name := strings.TrimPrefix(mount.Mountpoint, "/")
		if inLayer := mount.FSType == "overlay" && strings.HasPrefix(mount.Options, "rw") && mount.Root == "/"; unpack && name != "" && !inLayer && !within(name, containerStores) {
			covered = append(covered, name)
		}
	}
	options.Skip = func(name string) bool {
		if private := within(name, privateFolders); private || part == protocol.SystemPart {
			return private != (part == protocol.PrivatePart) || within(name, covered)
		}
		return !slices.ContainsFunc(privateFolders, func(folder string) bool { return strings.HasPrefix(folder, name+"/") })
	}
	if !unpack {
		return protocol.LayerPath, options, err
	}
	options.Overlaid = func(name string) bool {
		return !slices.ContainsFunc(containerStores, func(store string) bool { return strings.HasPrefix(name, store+"/") })
	}
	return "/", options, err
}

func within(name string, folders []string) bool {
	return slices.ContainsFunc(folders, func(folder string) bool {
		rest, found := strings.CutPrefix(name, folder)
		return found && (rest == "" || rest[0] == '/')
	})
}
