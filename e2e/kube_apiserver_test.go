package e2e

import (
	"fmt"
	"io"
	"net"
	"regexp"
	"sync"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// closedAddress is that of a gateway that never starts. A port that was only closed could go to another test.
func closedAddress(t *testing.T) string { return rig.New(t).HTTP }

// This needs no cluster, as that is the point.
func TestAPIServerAbsentAtStart(t *testing.T) {
	t.Parallel()
	g, closed := rig.New(t), closedAddress(t)
	rig.Write(t, g.Path("kubeconfig"), fmt.Sprintf("current-context: p\ncontexts: [{name: p, context: {cluster: p}}]\nclusters: [{name: p, cluster: {server: 'https://%s'}}]\n", closed))
	rig.Run(t, g.Command("--driver", "kubernetes", "--kubeconfig", g.Path("kubeconfig"), "--kube-image", "workspace", "--kube-supervisor-image", "supervisor")).
		Fails(1, "the cluster's API server does not answer", "check the cluster", closed)
}

func TestKubeStopAndDeleteWhileAPIServerIsAway(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	proxy := newAPIProxy(t, websocket)
	g := rig.StartWithRepo(t, unchecked, "--kubeconfig", proxy.kubeconfig, "--kube-transport", "pod-ip")
	g.Run("alice+api", "echo kept >file").OK()
	g.Run("alice+api+doomed", "true").OK()

	proxy.cut()
	for _, asked := range []*rig.Process{g.Open("alice", "workspace stop api"), g.Open("alice", "workspace delete --yes api+doomed")} {
		asked.Wait().Fails(1, "Try again", "check the cluster")
	}
	proxy.restore()
	g.Run("alice+api", "cat file").Prints("kept")
	g.Run("alice+api+doomed", "true").Fails(255, "partly deleted", "workspace delete")
	g.Run("alice", "workspace delete --yes api+doomed").OK()
	assertNoOrphans(t, g)
}

// stalled is a writer that waits while its lock is held.
type stalled struct {
	io.Writer
	lock *sync.RWMutex
}

func (s stalled) Write(p []byte) (int, error) {
	s.lock.RLock()
	defer s.lock.RUnlock()
	return s.Writer.Write(p)
}

// stallBefore leads the kubeconfig through a relay that keeps its connections, and passes nothing on, while the lock is held.
func stallBefore(t *testing.T, kubeconfig string) *sync.RWMutex {
	lock, listener, config := new(sync.RWMutex), rig.Listen(t, "127.0.0.1"), rig.Read(t, kubeconfig)
	address := regexp.MustCompile(`127\.0\.0\.1:\d+`)
	rig.Write(t, kubeconfig, address.ReplaceAllString(config, listener.Addr().String()))
	pass := func(to, from net.Conn) {
		defer to.Close()
		_, _ = io.Copy(stalled{to, lock}, from)
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			if far, err := net.Dial("tcp", address.FindString(config)); err == nil {
				go pass(near, far)
				go pass(far, near)
			}
		}
	}()
	return lock
}

func TestKubeStalledLink(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	proxy := newAPIProxy(t, spdy)
	stall := stallBefore(t, proxy.kubeconfig)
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
