package operator

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/archive"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

// volumeFolders are the persistent parts of a workspace's folder, under the local driver.
// Of a layer that is its upper folder: the rest is made again, as are the skeletons beneath it.
var volumeFolders = []string{jailproto.CheckoutDir, jailproto.HomeDir, upperFolder, "agent/" + jailproto.HomeDir, "agent/" + upperFolder}

const upperFolder = jailproto.LayerDir + "/" + jailproto.UpperDir

// machineOwners put a machine's own ids into a backup, which then suits any host.
func machineOwners() *archive.Owners {
	return &archive.Owners{User: jailproto.UID, Count: jailproto.MaxIDs, Inside: jailproto.Inside}
}

func packVolume(dir string, out io.Writer) (totals, error) {
	top, err := os.Stat(dir)
	if err != nil {
		return totals{}, err
	}
	packed, err := archive.Options{Owners: machineOwners()}.Pack(dir, out, func(archive.Totals) {})
	return totals{packed.Files, packed.Bytes, top.Mode().Perm()}, err
}

// unpackVolume leaves it to the driver to give files their workspace's ids, at its next start.
// Until then they have ids that no account or process has, or else are this user's and have no privileges.
func unpackVolume(dir string, in io.Reader, want totals) error {
	owners := machineOwners()
	if os.Chown(dir, jailproto.ImageIDs, jailproto.ImageIDs) == nil {
		owners.Disk = func(id int) int { return jailproto.ImageIDs + id }
	}
	err := archive.Options{Owners: owners}.Unpack(dir, in, archive.Totals{Files: want.Files, Bytes: want.Bytes}, func(archive.Totals) {})
	return errors.Join(err, os.Chmod(dir, want.Mode.Perm()|0o700))
}

// syncTree is one call in place of one for each file.
func syncTree(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(unix.Syncfs(int(folder.Fd())), folder.Close())
}
