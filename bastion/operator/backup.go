package operator

import (
	"archive/tar"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/store"
)

// volumesDir is the local driver's, within the data folder.
const volumesDir = "workspaces"

// packTries allows for a file that a running sandbox shortens while it is read.
const packTries = 3

// Backup writes e and the files that it names. One that cannot be read is left out, so
// that no user can keep the others from having a backup; the summary names it.
func Backup(ctx context.Context, h Home, out io.Writer, e Export, version string) (Summary, error) {
	label := Label{formatWithoutLayers, store.Format, version, e.Gateway, store.Now()}
	if slices.ContainsFunc(e.Workspaces, func(id string) bool { return exists(filepath.Join(h.Data, volumesDir, id, jailproto.LayerDir)) }) {
		label.Format = archiveFormat
	}
	w := newArchive(interruptible{ctx, out}, label)
	w.addBytes(hostMember, e.HostKey)
	w.addBytes(masterMember, e.MasterKey)
	w.addBytes(recordsMember, e.Records)
	c := contents{Rows: e.Rows, Volumes: map[string]totals{}}
	for i := 0; i < len(e.Snapshots) && w.err == nil; i++ {
		file := e.Snapshots[i]
		if err := w.add(snapshotMember(file), copyOf(filepath.Join(h.Snapshots, file))); err != nil {
			c.Missing = append(c.Missing, fmt.Sprintf("%s: %v", snapshotMember(file), err))
		} else {
			c.Snapshots = append(c.Snapshots, file)
		}
	}
	for i := 0; i < len(e.Workspaces) && w.err == nil; i++ {
		for _, name := range volumeFolders {
			addVolume(h, w, &c, path.Join(e.Workspaces[i], name))
		}
	}
	err := w.add(contentsMember, func(out io.Writer) error { return json.NewEncoder(out).Encode(c) })
	if closeErr := w.close(); closeErr != nil {
		err = closeErr
	}
	return c.summary(label), err
}

// addVolume skips a folder that is not there, as none is with the Kubernetes driver.
func addVolume(h Home, w *archiveWriter, c *contents, folder string) {
	dir := filepath.Join(h.Data, volumesDir, folder)
	for try := 1; exists(dir) && w.err == nil; try++ {
		var packed totals
		err := w.add(volumeMember(folder), func(out io.Writer) (err error) {
			packed, err = packVolume(dir, out)
			return err
		})
		if err == nil {
			c.Volumes[folder] = packed
			return
		} else if try == packTries || errors.Is(err, fs.ErrPermission) {
			c.Missing = append(c.Missing, fmt.Sprintf("%s/%s: %.300q", volumesDir, folder, err))
			return
		}
	}
}

func copyOf(path string) func(io.Writer) error {
	return func(out io.Writer) error {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		_, err = io.Copy(out, file)
		return err
	}
}

type interruptible struct {
	ctx context.Context
	out io.Writer
}

func (i interruptible) Write(p []byte) (int, error) {
	if i.ctx.Err() != nil {
		return 0, context.Cause(i.ctx)
	}
	return i.out.Write(p)
}

// CheckTarget prevents a mistyped path from replacing a file that is not a backup.
func CheckTarget(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		if err := unix.Access(filepath.Dir(path), unix.W_OK|unix.X_OK); err != nil {
			folder, _ := filepath.Abs(filepath.Dir(path))
			return fmt.Errorf("the backup was not written, because this user cannot create a file in %s (%w); name another folder, or - for stdout", folder, err)
		}
	}
	if err != nil || info.Mode().IsRegular() && info.Size() == 0 {
		return nil // writing it will say what is wrong, if anything
	} else if !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; name a regular file, or - for stdout", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	if first, err := tar.NewReader(file).Next(); err != nil || first.Name != labelMember {
		return fmt.Errorf("%s exists and is not a backup; name another file", path)
	}
	return nil
}
