package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// closedAddress is the address of a gateway that never starts, so no other test can take its port.
func closedAddress(t *testing.T) string { return rig.New(t).HTTP }

// withoutCluster prepares a gateway with the Kubernetes driver, whose API server's address is closed.
func withoutCluster(t *testing.T) (g *rig.Gateway, address string) {
	rig.LocalOnly(t)
	g, address = rig.New(t), closedAddress(t)
	rig.Write(t, g.Path("kubeconfig"), fmt.Sprintf("current-context: p\ncontexts: [{name: p, context: {cluster: p}}]\nclusters: [{name: p, cluster: {server: 'https://%s'}}]\n", address))
	g.Flags = []string{"--driver", "kubernetes", "--kubeconfig", g.Path("kubeconfig"), "--kube-image", "workspace", "--kube-supervisor-image", "supervisor"}
	return g, address
}

func TestAPIServerDownAtStart(t *testing.T) {
	t.Parallel()
	g, address := withoutCluster(t)
	rig.Run(t, g.Command()).Fails(1, "the cluster's API server does not answer", "check the cluster", address)
}

// The test is slow because the driver retries a request for 30 s.
func TestKubeSlowStopAndDeleteWhileAPIServerIsDown(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	proxy := newAPIProxy(t, websocket)
	g := rig.StartWithRepo(t, unchecked, "--kubeconfig", proxy.kubeconfig, "--kube-transport", "pod-ip")
	g.Run("alice+api", "echo kept >file").OK()
	g.Run("alice+api+deleted", "true").OK()

	proxy.cut()
	for _, command := range []*rig.Process{g.Open("alice", "workspace stop api"), g.Open("alice", "workspace delete --yes api+deleted")} {
		command.Wait().Fails(1, "Try again", "check the cluster")
	}
	proxy.restore()
	g.Run("alice+api", "cat file").Prints("kept")
	g.Run("alice+api+deleted", "true").Fails(255, "partly deleted", "workspace delete")
	g.Run("alice", "workspace delete --yes api+deleted").OK()
	assertNoOrphans(t, g)
}

// stalledWriter waits while its lock is held.
type stalledWriter struct {
	io.Writer
	lock *sync.RWMutex
}

func (s stalledWriter) Write(p []byte) (int, error) {
	s.lock.RLock()
	defer s.lock.RUnlock()
	return s.Writer.Write(p)
}

// addStallingRelay points the kubeconfig at a relay. While the lock is held, its connections stay open but carry nothing.
func addStallingRelay(t *testing.T, kubeconfig string) *sync.RWMutex {
	lock, listener, config := new(sync.RWMutex), rig.Listen(t, "127.0.0.1"), rig.Read(t, kubeconfig)
	address := regexp.MustCompile(`127\.0\.0\.1:\d+`)
	rig.Write(t, kubeconfig, address.ReplaceAllString(config, listener.Addr().String()))
	pass := func(to, from net.Conn) {
		defer to.Close()
		_, _ = io.Copy(stalledWriter{to, lock}, from)
	}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			if server, err := net.Dial("tcp", address.FindString(config)); err == nil {
				go pass(client, server)
				go pass(server, client)
			}
		}
	}()
	return lock
}

// The test is slow because the gateway waits for three missed heartbeats.
func TestKubeSlowStalledLink(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	proxy := newAPIProxy(t, spdy)
	stall := addStallingRelay(t, proxy.kubeconfig)
	g := rig.StartWithRepo(t, unchecked, "--kubeconfig", proxy.kubeconfig, "--kube-transport", "exec")
	before := g.Run("alice+api", identity).OK()
	session := g.Hold("alice+api")

	stall.Lock()
	resume := sync.OnceFunc(stall.Unlock)
	defer resume()
	session.Wait().Fails(255, notAnswering)
	g.Run("alice", "workspace list").OK()
	resume()
	g.Run("alice+api", identity).Prints(before)
	rig.Eventually(t, "the gate is back", func() bool { return g.Run("alice+api", "git fetch").Status == 0 })
}

func awaitStatus(t *testing.T, g *rig.Gateway, path string, want int) {
	t.Helper()
	rig.Eventually(t, path+" answers "+http.StatusText(want), func() bool {
		response, err := http.Get("http://" + g.HTTP + path)
		rig.Check(t, err)
		rig.Check(t, response.Body.Close())
		return response.StatusCode == want
	})
}

func TestKubeWhileAPIServerIsDown(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	proxy := newAPIProxy(t, websocket)
	g := rig.StartWithRepo(t, unchecked, "--kubeconfig", proxy.kubeconfig, "--kube-transport", "pod-ip")
	g.Run("alice+api+asleep", "echo kept >file").OK()
	g.Run("alice", "workspace stop api+asleep").OK()
	g.Run("alice+api+lost", "true").OK()
	g.Run("alice+api", "true").OK()

	proxy.cut()
	awaitStatus(t, g, "/readyz", http.StatusServiceUnavailable)
	awaitStatus(t, g, "/healthz", http.StatusOK)
	g.Run("alice+api", "git fetch && cat README").Prints("api.git")
	g.Namespace.Kubectl("delete", "pod", podOf(g, "api+lost")).OK()
	g.Run("alice+api+asleep", "true").Fails(255, "cannot read the pod", "check the cluster")
	waiting := g.Open("alice+api+new", "cat README").Expect("creating")

	proxy.restore()
	waiting.Wait().Prints("api.git")
	awaitStatus(t, g, "/readyz", http.StatusOK)
	g.AwaitPhase("api+lost", "sleeping")
	g.Run("alice+api+asleep", "cat file").Prints("kept")
}

// The test restarts the API server, so no other test can run at the same time.
func TestKubeSlowFilesSurviveRestarts(t *testing.T) {
	rig.TestClusterOnly(t)
	direct, byExec := rig.StartWithRepo(t, "--kube-transport", "pod-ip"), rig.StartWithRepo(t, "--kube-transport", "exec")
	const check = "git fetch && cat file ~/file"
	for _, g := range []*rig.Gateway{direct, byExec} {
		g.Run("alice+api", "echo a >file; echo b >~/file").OK()
	}
	direct.Run("alice", "workspace stop api").OK()
	if left := direct.Namespace.Names("pods,pvc"); !strings.HasPrefix(left, "persistentvolumeclaim/") || strings.Contains(left, "\n") {
		t.Errorf("sleep left %s", left)
	}
	direct.Run("alice+api", check).Prints("a\nb")
	direct.Namespace.Kubectl("delete", "pod", podOf(direct, "api"), "--wait=false").OK()
	direct.AwaitPhase("api", "sleeping")
	direct.Run("alice+api", check).Prints("a\nb")
	direct.Stop(syscall.SIGKILL)
	direct.Start().Run("alice+api", check).Prints("a\nb")

	session, before := direct.Hold("alice+api"), byExec.Run("alice+api", identity).OK()
	rig.Run(t, exec.Command("testcluster", "restart-apiserver")).OK()
	session.Type("still here\n")
	session.Expect("still here")
	byExec.Run("alice+api", identity).Prints(before)
	rig.Eventually(t, "the broken streams have left no bridge", func() bool { return byExec.Run("alice+api", "git fetch; "+bridges).OK() == "2" })
	for _, g := range []*rig.Gateway{direct, byExec} {
		g.Run("alice+api", check).Prints("a\nb")
		// Only a watch that has resumed can tell the gateway of this.
		g.Namespace.Kubectl("delete", "pod", podOf(g, "api"), "--wait=false").OK()
		rig.Eventually(t, "the deletion was noticed", func() bool { return g.Workspace("api").Phase != "ready" })
		g.Run("alice+api", check).Prints("a\nb").Says("waking")
	}
}
