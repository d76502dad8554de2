package e2e

import (
	"os"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// `make run` gives that name to the admin of a gateway that is root.
func TestRootIsRealForAUserNamedRoot(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	if os.Geteuid() != 0 && os.Getenv("CI") == "" {
		t.Skip("only a gateway that is root starts machines")
	}
	g := rig.StartWithRepo(t)
	g.AddUser("root")
	g.Run("root+api", `echo $(id -u) $(whoami) ~ $(sudo id -u) $(sudo id -g); sudo install -o root -g root README /opt/x; stat -c %u:%g /opt/x`).Prints("1000 root /home/root 0 0\n0:0")
}
