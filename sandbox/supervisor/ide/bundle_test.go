//go:build linux

package ide

import (
	"archive/tar"
	"bytes"
	"os"
	"testing"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

func TestABadBundleLeavesNothing(t *testing.T) {
	home, end := t.TempDir(), tar.Header{Name: protocol.BundleEnd}
	for name, entries := range map[string][]tar.Header{
		"cut between files": {{Name: "bin/code-server"}},
		"a path outside":    {{Name: "../escaped"}, end},
		"through a link":    {{Name: "up", Typeflag: tar.TypeSymlink, Linkname: bundles(home)}, {Name: "up/escaped"}, end},
	} {
		stream := bytes.NewBufferString("name\n")
		archive := tar.NewWriter(stream)
		for _, entry := range entries {
			if err := archive.WriteHeader(&entry); err != nil {
				t.Fatal(err)
			}
		}
		status := Install(home, stream)
		if left, _ := os.ReadDir(bundles(home)); status.State != protocol.IDEFailed || len(left) > 0 {
			t.Errorf("%s: %+v, and it left %v", name, status, left)
		}
	}
}
