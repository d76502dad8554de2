package inpod

import (
	"os"
	"path/filepath"
	"testing"
)

func TestLayOutLeavesNoLinkToMount(t *testing.T) {
	volume, folders := t.TempDir(), []string{CheckoutFolder, HomeFolder, AgentHomeFolder}
	for _, folder := range folders {
		if err := os.Symlink(".", filepath.Join(volume, folder)); err != nil {
			t.Fatal(err)
		}
	}
	if err := LayOut(volume, "alice"); err != nil {
		t.Fatal(err)
	}
	for _, folder := range folders {
		if info, err := os.Lstat(filepath.Join(volume, folder)); err != nil || !info.IsDir() {
			t.Errorf("%s is no folder: %v", folder, err)
		}
	}
}
