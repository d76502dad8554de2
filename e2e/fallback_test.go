package e2e

import (
	"context"
	"errors"
	"log/slog"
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
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// failingDriver fails at the step that it names, and would at every later one.
type failingDriver string

func (d failingDriver) at(step string) error {
	const order = "Create Confinement Start Dial"
	if strings.Index(order, step) < strings.Index(order, string(d)) {
		return nil
	}
	return fault.New(fault.Unavailable, "%s always fails", step)
}

func (d failingDriver) Create(context.Context, string) (bool, error) { return false, d.at("Create") }
func (d failingDriver) Confinement(context.Context) error            { return d.at("Confinement") }
func (d failingDriver) Start(context.Context, sandbox.Spec, func(string)) error {
	return d.at("Start")
}
func (d failingDriver) Dial(context.Context, string) (net.Conn, error)        { return nil, d.at("Dial") }
func (d failingDriver) Wait(context.Context, string) error                    { return d.at("Dial") }
func (failingDriver) Capabilities() sandbox.Capabilities                      { return sandbox.Capabilities{} }
func (failingDriver) Image() string                                           { return "" }
func (failingDriver) Pull(context.Context, string, func(string)) (int, error) { return 0, nil }
func (failingDriver) Stop(context.Context, string) error                      { return nil }
func (failingDriver) Delete(context.Context, string) error                    { return nil }
func (failingDriver) Running(context.Context) ([]string, error)               { return nil, nil }

// serveWith runs a gateway for g's clients in this process, since no flag chooses such a driver.
func serveWith(t *testing.T, g *rig.Gateway, driver sandbox.Driver) {
	log := slog.New(slog.DiscardHandler)
	records, storeErr := store.Open(t.Context(), g.Path("postern.db"))
	ring, ringErr := keys.LoadRing(g.Dir)
	admin, keyErr := keys.ParsePublic([]byte(rig.Read(t, g.Path("alice.pub"))))
	listener, listenErr := net.Listen("tcp", g.SSH)
	rig.Check(t, errors.Join(storeErr, ringErr, keyErr, listenErr))

	catalog, events := &repo.Catalog{Store: records}, journal.New(records, log)
	ca, err := ring.CA()
	rig.Check(t, err)
	egress := &gate.Gate{CA: ca, Store: records, Journal: events, Catalog: catalog, Log: log}
	loader := &access.Loader{Store: records, Ring: ring, Catalog: catalog, Mode: policy.Enforce, Log: log}
	lister := &repo.Lister{Store: records, Dial: egress.DialRepo}
	manager := workspace.NewManager(workspace.Config{Store: records, Driver: driver, Ring: ring, Gate: egress, Access: loader, Lister: lister, Log: log})
	ctl := control.New(control.Config{Store: records, Ring: ring, Manager: manager, Catalog: catalog, Lister: lister, Access: loader, Journal: events, Log: log})
	_, err = ctl.SeedRepo(t.Context(), control.Repo{Name: "api", URL: rig.NewRepo(t, g.Dir, "api.git", "main", "")})
	rig.Check(t, errors.Join(err, ctl.SeedAdmin("alice", admin)))

	served := make(chan struct{})
	go func() {
		defer close(served)
		server := &bastion.Server{
			Control: ctl, HostKey: ring.Host, Metrics: metrics.New("test"), Drain: new(drain.Drain), Log: log,
			LoginTimeout: rig.Patience, DeadAfter: rig.Patience,
		}
		server.Serve(t.Context(), listener)
	}()
	t.Cleanup(func() {
		<-served
		err := manager.Close(false)
		events.Flush()
		rig.Check(t, errors.Join(err, records.Close()))
	})
}

func TestNothingFallsBackToTheHost(t *testing.T) {
	t.Parallel()
	for _, step := range []string{"Create", "Confinement", "Start", "Dial"} {
		t.Run(step, func(t *testing.T) {
			g := rig.New(t)
			serveWith(t, g, failingDriver(step))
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
