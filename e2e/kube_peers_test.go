package e2e

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/kube"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// The ids of two workspaces.
const firstID, secondID = "aaaaaaaaaaaa", "bbbbbbbbbbbb"

// peers opens drivers that share one key ring and one namespace, as replicas do.
type peers struct {
	t    *testing.T
	ctx  context.Context
	ns   *rig.Namespace
	ring *keys.Ring
}

// peer is one such driver. A test can delay its watches.
type peer struct {
	peers
	driver  *kube.Driver
	watches *watchGate
	log     *rig.Output
}

func newPeers(t *testing.T) peers {
	rig.TestClusterOnly(t)
	ring, err := keys.LoadRing(rig.TempDir(t))
	rig.Check(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), 5*rig.Timeout)
	t.Cleanup(cancel)
	return peers{t, ctx, rig.NewNamespace(t), ring}
}

func (p peers) open(name string, adjust func(*kube.Config)) peer {
	cluster, err := kube.FindCluster("", "", p.ns.Name)
	rig.Check(p.t, err)
	watches, log := new(watchGate), new(rig.Output)
	cluster.REST.Wrap(watches.wrap)
	config := kube.Config{
		Cluster: cluster, Ring: p.ring, Name: "postern", Replica: name, Image: rig.WorkspaceImage(), SupervisorImage: rig.SupervisorImage(),
		StorageSize: resource.MustParse("1Gi"), Transport: kube.PodIP, StartTimeout: rig.Timeout, StuckTimeout: rig.Timeout, Log: slog.New(slog.NewTextHandler(log, nil)),
	}
	adjust(&config)
	d, err := kube.New(p.ctx, config)
	rig.Check(p.t, err)
	p.t.Cleanup(func() { rig.Check(p.t, d.Close()) })
	return peer{p, d, watches, log}
}

func poolOf(size int) func(*kube.Config) {
	return func(config *kube.Config) { config.WarmPool, config.AcceptUnconfined = size, true }
}

func (p peer) keepPool() peer {
	p.driver.Capabilities().WarmPool.KeepPool(func() (string, error) { return rig.WorkspaceImage(), nil })
	return p
}

// awaitFull returns once the driver's own cache has all the spares.
func (p peer) awaitFull() {
	rig.Eventually(p.t, "the driver finds its pool full", func() bool { return strings.Contains(p.log.String(), "the warm pool is full") })
}

func (p peer) create(id string, wantMade bool) {
	p.t.Helper()
	if made, err := p.driver.Create(p.ctx, id); err != nil || made != wantMade {
		p.t.Fatalf("Create gave %v, %v; want %v", made, err, wantMade)
	}
}

func (p peer) start(id string) error {
	boot := protocol.Boot{Side: p.ring.Side(id, "person"), User: "alice", Skew: 5 * time.Minute}
	return p.driver.Start(p.ctx, sandbox.Spec{ID: id, Hostname: "box", Boot: boot, Confined: true}, func(string) {})
}

// prints runs a command in a sandbox, and requires that output.
func (p peer) prints(id, command, want string) {
	p.t.Helper()
	transport, err := p.driver.Dial(p.ctx, id)
	rig.Check(p.t, err)
	defer transport.Close()
	rig.Check(p.t, transport.SetDeadline(time.Now().Add(rig.Timeout)))
	conn, err := link.Open(p.ctx, transport, p.ring.Side(id, "person"), p.ring.Link, protocol.Hello{Session: &protocol.Session{Unconfined: true}})
	rig.Check(p.t, err)
	session, err := ssh.NewClient(conn, conn.Channels, conn.Requests).NewSession()
	rig.Check(p.t, err)
	if got, err := session.CombinedOutput(command); err != nil || strings.TrimSpace(string(got)) != want {
		p.t.Fatalf("%s gave %q, %v; want %q", command, got, err, want)
	}
}
