//go:build linux

package jail

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
)

// trustDir has the trust stores' changed copies, each under its whole path.
const trustDir = "/.postern/trust"

// addTrust puts the gate's certificates in the system's stores, which are read-only mounts. It runs after
// the pivot, when no link leads to the host. A store that it cannot change is left to the CA variables.
func addTrust(config jailproto.Config) error {
	root, err := os.Open("/")
	if err != nil {
		return err
	}
	defer root.Close()
	var own unix.Stat_t
	if err := errors.Join(unix.Stat("/", &own), os.Mkdir(trustDir, 0o755)); err != nil {
		return err
	}
	tree := etc.Image{Root: root}
	var added []string // the mounted folders that get new entries
	var replaced []string
	for _, file := range etc.TrustFor(config, tree).Files() {
		if file.Write(trustDir) != nil || file.Mode.IsDir() {
			continue
		}
		var nearest unix.Stat_t
		path := file.Path
		for unix.Lstat(path, &nearest) != nil {
			path = filepath.Dir(path)
		}
		switch {
		case nearest.Dev == own.Dev && path != file.Path:
			_ = file.Write("/")
		case !isReadOnly(path): // the user's own
		case nearest.Mode&unix.S_IFMT == unix.S_IFREG:
			replaced = append(replaced, path)
		case nearest.Mode&unix.S_IFMT == unix.S_IFDIR && !slices.Contains(added, path):
			added = append(added, path)
		}
	}
	for _, folder := range added {
		// An overlay would uncover what is hidden within it.
		if !slices.ContainsFunc(config.Hidden, func(path string) bool { return strings.HasPrefix(path, folder+"/") }) {
			_ = overlay(trustDir+folder, folder)
		}
	}
	for _, path := range replaced {
		if unix.Mount(trustDir+path, path, "", unix.MS_BIND, "") == nil {
			err = errors.Join(err, unix.MountSetattr(unix.AT_FDCWD, path, 0, &unix.MountAttr{Attr_set: readOnly}))
		}
	}
	return err
}

func isReadOnly(path string) bool {
	var mount unix.Statfs_t
	return unix.Statfs(path, &mount) == nil && mount.Flags&unix.ST_RDONLY != 0
}

// overlay shows the entries of top in folder. It names both by descriptor, since an image's names could pass for options.
func overlay(top, folder string) error {
	var layers []string
	for _, path := range []string{top, folder} {
		layer, err := os.Open(path)
		if err != nil {
			return err
		}
		defer layer.Close()
		layers = append(layers, etc.PathOf(layer))
	}
	return unix.Mount("overlay", folder, "overlay", unix.MS_RDONLY|unix.MS_NOSUID|unix.MS_NODEV, "userxattr,lowerdir="+strings.Join(layers, ":"))
}
