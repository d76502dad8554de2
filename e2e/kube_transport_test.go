package e2e

import (
	"os"
	"os/exec"
	"testing"

	"github.com/postern-ssh/postern/e2e/parity"
	"github.com/postern-ssh/postern/e2e/rig"
)

// bridges counts the exec transport's processes in a sandbox.
const bridges = "pgrep -fc 'pod bridg[e]'; true"

// awaitExecLinks requires links by exec. It waits until the bridges of closed links have exited.
func awaitExecLinks(t *testing.T, g *rig.Gateway) {
	t.Helper()
	rig.Eventually(t, "only the control link's bridge and this session's are left", func() bool { return g.Run("alice+api", bridges).OK() == "2" })
}

// awaitDirectLinks wakes api until it has no bridge. A pod that is slow to listen may first be reached by exec.
func awaitDirectLinks(t *testing.T, g *rig.Gateway) {
	t.Helper()
	rig.Eventually(t, "all links go to the pod's address", func() bool {
		if g.Run("alice+api", bridges).OK() == "0" {
			return true
		}
		g.Run("alice", "workspace stop api").OK()
		return false
	})
}

func TestKubeExecBehavesAsSSHD(t *testing.T) { execBehavesAsSSHD(t, websocket) }

// The test is slow because its hundred cases send a lot of data through the API server.
// SPDY is only the fallback, and TestDriverConformance covers it too.
func TestKubeSlowExecOverSPDYBehavesAsSSHD(t *testing.T) { execBehavesAsSSHD(t, spdy) }

func execBehavesAsSSHD(t *testing.T, protocol string) {
	t.Parallel()
	rig.KubernetesOnly(t)
	proxy := newAPIProxy(t, protocol)
	g := rig.StartWithRepo(t, unchecked, "--kubeconfig", proxy.kubeconfig, "--kube-transport", "exec")
	g.Feed("TICKETS_KEY=hunter2\n", "alice", "provider create tickets --type generic --endpoint https://api.example.test").OK()
	g.Run("alice+api", "git fetch").OK() // egress goes back over the control link
	g.Run("alice", "provider attach tickets api").OK()
	g.Run("alice+api", `test -n "$TICKETS_KEY"`).OK() // and so does the callback that fetches this
	// The subtest's end closes the cases' shared connection, whose bridge would be counted below.
	t.Run("cases", func(t *testing.T) { parity.Run(t, g.HostConfig("alice+api"), "gateway") })
	if fellBack := proxy.refused.Load() > 0; proxy.carried.Load() == 0 || fellBack != (protocol == spdy) {
		t.Errorf("%d upgrades were carried and %d refused", proxy.carried.Load(), proxy.refused.Load())
	}
	awaitExecLinks(t, g)
}

// The test runs itself a second time, in a network namespace that has no route to pods.
func TestKubeChoosesTransport(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	if os.Getenv("POSTERN_TEST_LISTEN_IP") != os.Getenv("POSTERN_TEST_NODE_IP") {
		g := rig.StartWithRepo(t, "--egress", "enforce")
		g.Run("alice+api", "git fetch").OK()
		awaitExecLinks(t, g)
		g.Process.Expect(`"transport":"exec"`)
		return
	}
	self, err := os.Executable()
	rig.Check(t, err)
	outside := rig.Spawn(t, exec.Command("testcluster", "outside", self, "-test.v", "-test.run", "^"+t.Name()+"$"))
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "git fetch").OK()
	g.Process.Expect(`"transport":"pod-ip"`)
	awaitDirectLinks(t, g)
	outside.Expect("--- PASS: " + t.Name()).Wait().OK()
}
