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
var volumeFolders = []string{jailproto.CheckoutDir, jailproto.HomeDir, "agent/" + jailproto.HomeDir}

func packVolume(dir string, out io.Writer) (totals, error) {
	packed, err := archive.Pack(dir, out, func(archive.Totals) {})
	return totals(packed), err
}

func unpackVolume(dir string, in io.Reader, want totals) error {
	return archive.Unpack(dir, in, archive.Totals(want), func(archive.Totals) {})
}

// syncTree is one call in place of one for each file.
func syncTree(dir string) error {
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(unix.Syncfs(int(folder.Fd())), folder.Close())
}
