package inpod

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

// Beside a layer's upper folder.
const (
	resetFile    = "reset" // the last reset that was done
	discardedDir = "discarded"
)

// prepareLayer empties the layer if reset is new. A volume that is restored from a snapshot comes with none, and keeps its layer.
func prepareLayer(layer, reset string) error {
	// The volume's top folder is set-gid, which every folder of the machine would inherit.
	if err := makeFolder(layer, 0o700); err != nil {
		return err
	} else if err := os.Chmod(layer, 0o700); err != nil {
		return err
	}
	record, discarded := filepath.Join(layer, resetFile), filepath.Join(layer, discardedDir)
	if done, _ := os.ReadFile(record); reset != "" && string(done) != reset {
		// After the rename, a crash leaves no half of a layer.
		if err := os.RemoveAll(discarded); err != nil {
			return err
		} else if err := os.Rename(filepath.Join(layer, jailproto.UpperDir), discarded); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := os.WriteFile(record, []byte(reset), 0o600); err != nil {
			// The volume may be full of what is discarded.
			if err := errors.Join(os.RemoveAll(discarded), os.WriteFile(record, []byte(reset), 0o600)); err != nil {
				return err
			}
		}
		if err := syncFiles([]string{record, layer}); err != nil {
			return err
		}
	}
	go func() { _ = os.RemoveAll(discarded) }() // the next start tries again
	return nil
}
