package inpod

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

func TestSetUpVolumeLeavesNoLinkToMount(t *testing.T) {
	volume, folders := t.TempDir(), []string{podproto.CheckoutFolder, podproto.HomeFolder, podproto.AgentHomeFolder}
	for _, folder := range folders {
		if err := os.Symlink(".", filepath.Join(volume, folder)); err != nil {
			t.Fatal(err)
		}
	}
	if err := SetUpVolume(volume, "alice"); err != nil {
		t.Fatal(err)
	}
	for _, folder := range folders {
		if info, err := os.Lstat(filepath.Join(volume, folder)); err != nil || !info.IsDir() {
			t.Errorf("%s is no folder: %v", folder, err)
		}
	}
}
