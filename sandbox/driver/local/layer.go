//go:build linux

package local

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

const (
	// hostTools is the Base of a layer without an image.
	hostTools = "the host's tools"
	// discardedDir is beside the upper folder, and holds one that is being removed.
	discardedDir = "discarded"
	// gateCertificates begins the names of those files.
	gateCertificates = "postern-gate-"
	// maxEmptyFolders is far more than a start makes.
	maxEmptyFolders = 1000
)

// layers implements sandbox.Layers, in every mode: a workspace keeps its layer while sandboxes are no machines.
type layers struct {
	volumes volumes
	inUse   bool
}

func (l layers) Base(id string) string {
	if !l.inUse {
		return ""
	}
	digest, _ := os.ReadFile(l.volumes.path(id, imageFile))
	return cmp.Or(string(digest), hostTools)
}

func (l layers) Changed(_ context.Context, id string) bool {
	return hasChanges(l.volumes.upper(id)) || hasChanges(l.volumes.upper(sandbox.AgentID(id)))
}

// hasChanges passes over what a start makes: folders as mount points, and the gate's certificate.
// A sandbox may be running, so the walk must not leave the folder.
func hasChanges(upper string) bool {
	root, err := os.OpenRoot(upper)
	if err != nil {
		return !errors.Is(err, fs.ErrNotExist)
	}
	defer root.Close()
	left := maxEmptyFolders
	var search func(folder string) bool
	search = func(folder string) bool {
		dir, err := root.OpenFile(folder, os.O_RDONLY|syscall.O_DIRECTORY, 0)
		if err != nil {
			return true
		}
		names, _ := dir.Readdirnames(left + 1)
		_ = dir.Close()
		if left -= len(names); left < 0 {
			return true
		}
		return slices.ContainsFunc(names, func(name string) bool {
			if strings.HasPrefix(name, gateCertificates) {
				return false
			}
			name = filepath.Join(folder, name)
			info, err := root.Lstat(name)
			return err != nil || !info.IsDir() || search(name)
		})
	}
	return search(".")
}

// Reset renames first, so that a crash leaves all of a layer or none. The folder above stays, as the record of the workspace's ids.
func (l layers) Reset(_ context.Context, id string) error {
	for _, side := range []string{id, sandbox.AgentID(id)} {
		discarded := l.volumes.path(side, jailproto.LayerDir, discardedDir)
		if err := removeTree(discarded); err != nil {
			return err
		}
		if err := os.Rename(l.volumes.upper(side), discarded); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := errors.Join(removeTree(discarded), removeTree(l.volumes.path(side, jailproto.LayerDir, jailproto.WorkDir))); err != nil {
			return err
		}
	}
	return nil
}

func (v volumes) upper(id string) string { return v.path(id, jailproto.LayerDir, jailproto.UpperDir) }
