package e2e

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// requirePlainConnections checks both sides of the workspace api, whose gateway enforces egress.
func requirePlainConnections(t *testing.T, g *rig.Gateway) {
	t.Helper()
	port := greeter(t)
	g.Run("alice", "agent start api").OK()
	for _, side := range []string{"api", "api:agent"} {
		g.Feed("{version: 1, mode: enforce, network_policies: {mail: {endpoints: [{host: example.test, port: "+port+"}]}}}", "alice", "policy set "+side).OK()
	}
	script := talk + "talk example.test " + port + " name; talk other.example.test " + port + " name 2>/dev/null || echo refused; " +
		"curl -sS --noproxy '*' http://inference.local/v1/models https://inference.local/v1/models | grep -o 'inference set'; " + bypassCommand(t)
	const want = "hello got name\nrefused\ninference set\ninference set\nblocked"
	g.Run("alice+api", script).Prints(want)
	inAgent(g, script).Prints(want)
}

// requireFromPool fails unless the workspace api has a pod from the warm pool.
func requireFromPool(t *testing.T, g *rig.Gateway) {
	t.Helper()
	if !strings.Contains(g.Log(), "pod taken from the warm pool") {
		t.Fatal("the pod is not from the pool")
	}
}

func TestKubePlainConnectionsFromThePoolAndTheAgentSide(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g := rig.StartWithRepo(t, "--kube-warm-pool", "1", "--egress", "enforce", "--agent-command", "cat")
	awaitPool(t, g, 1)
	g.Run("alice", "workspace start api").OK()
	requireFromPool(t, g)
	requirePlainConnections(t, g)

	// Programs can still make sockets while the sandbox stops.
	g.Open("alice+api", `python3 -c '
import signal, socket
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM, signal.SIGHUP]); print("ready", flush=True); signal.sigwait([signal.SIGTERM])
socket.create_connection((server := socket.create_server(("127.0.0.1", 0))).getsockname()); open("saved", "w").write("saved")'`).Expect("ready")
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice+api", "cat saved").Prints("saved")
}
