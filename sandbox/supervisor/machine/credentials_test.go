//go:build linux

package machine

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestAThreadCanTakeBackTheCapabilitiesThatItSetAside(t *testing.T) {
	if os.Geteuid() != 0 && os.Getenv("CI") == "" {
		t.Skip("only root has capabilities")
	}
	private := t.TempDir()
	err := asFileOwner(stranger, func() error {
		if err := useOnly(unix.CAP_SYS_ADMIN); err != nil {
			return err
		}
		if _, err := os.ReadDir(private); !os.IsPermission(err) {
			t.Errorf("a stranger's read of root's folder gave %v", err)
		}
		if err := usePermitted(); err != nil {
			return err
		}
		_, err := os.ReadDir(private)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
