package e2e

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestKubeChartOperatorCommands(t *testing.T) {
	t.Parallel()
	g := newChart(t, "--set", "extraArgs={"+unchecked+"}")
	ns := g.Namespace
	g.helm()
	inPod := func(stdin string, args ...string) rig.Result {
		cmd := ns.Command(append([]string{"exec", "-i", "postern-0", "--", "postern"}, args...)...)
		cmd.Stdin = strings.NewReader(stdin)
		return rig.Run(t, cmd)
	}
	// Connect to the pod directly, because the Service drops it for a moment at each restart.
	g.configure("HostName " + ns.Get("{.status.podIP}", "pod/postern-0"))
	g.Run("alice+api", "echo kept >file").OK()
	backup := inPod("", "backup", "-")
	backup.OK()

	inPod(g.Key("bob"), "admin", "recover", "bob", "-").OK()
	inPod("", "keys", "rotate").OK()
	g.Run("bob", "user list").OK()
	g.Run("alice+api", "cat file").Prints("kept")

	inPod(backup.Stdout, "restore", "--replace", "-").OK()
	g.Run("bob", "whoami").Fails(255, "Permission denied")
	g.Run("alice+api", "cat file").Prints("kept")
}
