package e2e

import (
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/bastion"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/drain"
	"github.com/postern-ssh/postern/bastion/metrics"
	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
)

// serveFailing runs a gateway for g's clients in this process, with a driver that fails at that step.
func serveFailing(t *testing.T, g *rig.Gateway, step string) {
	below := workspacetest.New(t)
	below.Driver.Intercept(step, func(_ context.Context, id string) error {
		err := fault.New(fault.Unavailable, "%s always fails", step)
		below.Driver.Supervisor(id).Exit(err)
		return err
	})
	c := below.Config
	ctl := control.New(control.Config{Store: c.Store, Ring: c.Ring, Services: below.Services, Lister: c.Lister, Access: c.Access, Journal: below.Journal})
	admin, keyErr := keys.ParsePublic([]byte(rig.Read(t, g.Path("alice.pub"))))
	listener, listenErr := net.Listen("tcp", g.SSH)
	_, repoErr := ctl.Repos.Seed(t.Context(), control.Repo{Name: "api", URL: rig.NewRepo(t, g.Dir, "api.git", "main", "")})
	rig.Check(t, errors.Join(keyErr, listenErr, repoErr, ctl.Users.SeedAdmin("alice", admin)))

	served := make(chan struct{})
	go func() {
		defer close(served)
		server := &bastion.Server{
			Control: ctl, HostKey: c.Ring.Host, Metrics: metrics.New("test"), Drain: new(drain.Drain), Log: c.Log,
			LoginTimeout: rig.Timeout, DeadAfter: rig.Timeout,
		}
		server.Serve(t.Context(), listener)
	}()
	t.Cleanup(func() { <-served })
}

func TestNothingFallsBackToTheHost(t *testing.T) {
	t.Parallel()
	for _, step := range []string{"Create", "Confinement", "Start", "Dial"} {
		t.Run(step, func(t *testing.T) {
			g := rig.New(t)
			serveFailing(t, g, step)
			mark, cause := g.Path("mark"), step+" always fails"
			g.Run("alice+api", "touch "+mark).Fails(255, cause)
			g.Feed("touch "+mark+"\n", "alice+api", "", "-tt").Fails(255, cause)
			g.Feed("GET / HTTP/1.0\r\n\r\n", "alice+api", "", "-W", "127.0.0.1:"+echoServer(t, "127.0.0.1"), "-o", "LogLevel=INFO").Fails(255, cause)
			rig.Run(t, exec.Command("scp", "-F", g.HostConfig("alice+api"), g.Config, "gateway:"+mark)).Fails(255, cause)
			if _, err := os.Stat(mark); err == nil {
				t.Error("something ran on the gateway's machine")
			}
		})
	}
}

func TestNoClusterIsNoReasonToRunLocally(t *testing.T) {
	t.Parallel()
	g := rig.New(t, "--driver", "kubernetes", "--kube-image", "registry.example.com/w:1", "--kube-supervisor-image", "registry.example.com/p:1")
	g.Env = []string{"KUBECONFIG=" + g.Path("kubeconfig"), "KUBERNETES_SERVICE_HOST="}
	rig.Run(t, g.Command()).Fails(1, "no cluster is configured", "--kubeconfig")
	rig.Write(t, g.Path("kubeconfig"), "current-context: c\ncontexts: [{name: c, context: {cluster: c}}]\nclusters: [{name: c, cluster: {server: 'https://127.0.0.1:1'}}]\n")
	rig.Run(t, g.Command()).Fails(1, "API server does not answer", "connection refused")
}

func TestSupervisorLinksNoKubernetes(t *testing.T) {
	t.Parallel()
	modules := rig.Run(t, exec.Command("go", "version", "-m", rig.Bin("postern-supervisor"))).OK()
	if !strings.Contains(modules, "golang.org/x/crypto") || strings.Contains(modules, "k8s.io/") {
		t.Errorf("the supervisor links:\n%s", modules)
	}
}
