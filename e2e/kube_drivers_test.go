package e2e

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/driver/kube"
)

// peers are drivers with one ring in one namespace. The watches of each can be held back.
type peers struct {
	t    *testing.T
	ctx  context.Context
	ns   *rig.Namespace
	ring *keys.Ring
}

type peer struct {
	*subject
	driver  *kube.Driver
	watches *watchGate
	log     *rig.Output
}

func newPeers(t *testing.T) peers {
	rig.TestClusterOnly(t)
	ring, err := keys.LoadRing(rig.TempDir(t))
	rig.Check(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), 5*rig.Patience)
	t.Cleanup(cancel)
	return peers{t, ctx, rig.NewNamespace(t), ring}
}

func (r peers) open(name string, adjust func(*kube.Config)) peer {
	cluster, err := kube.FindCluster("", "", r.ns.Name)
	rig.Check(r.t, err)
	watches, log := new(watchGate), new(rig.Output)
	cluster.REST.Wrap(watches.wrap)
	config := kube.Config{
		Cluster: cluster, Ring: r.ring, Name: "postern", Replica: name, Image: rig.WorkspaceImage(), SupervisorImage: rig.SupervisorImage(),
		StorageSize: resource.MustParse("1Gi"), Transport: kube.PodIP, StartTimeout: rig.Patience, StuckTimeout: rig.Patience, Log: slog.New(slog.NewTextHandler(log, nil)),
	}
	adjust(&config)
	d, err := kube.New(r.ctx, config)
	rig.Check(r.t, err)
	r.t.Cleanup(func() { rig.Check(r.t, d.Close()) })
	return peer{&subject{closingDriver: d, ring: r.ring, t: r.t, ctx: r.ctx}, d, watches, log}
}

func (r peer) keepPool() peer {
	r.driver.KeepPool(func() (string, error) { return rig.WorkspaceImage(), nil })
	return r
}

// awaitFull returns once the driver's own mirrors have shown it all the spares.
func (r peer) awaitFull() {
	rig.Eventually(r.t, "the driver finds its pool full", func() bool { return strings.Contains(r.log.String(), "the warm pool is full") })
}

func poolOf(size int) func(*kube.Config) {
	return func(config *kube.Config) { config.WarmPool, config.AcceptUnconfined = size, true }
}

func TestKubeDriversShareSandboxes(t *testing.T) {
	t.Parallel()
	all := newPeers(t)
	asIs := func(*kube.Config) {}
	a, b := all.open("a", asIs), all.open("b", asIs)
	rig.Check(t, errors.Join(a.Confinement(all.ctx), b.Confinement(all.ctx)))
	witnesses := func() string {
		return all.ns.Get(`{range .items[?(@.spec.containers[0].command[2]=="witness")]}{.metadata.uid}{.metadata.deletionTimestamp} {end}`, "pods")
	}
	before := witnesses()
	if len(strings.Fields(before)) != 2 {
		t.Fatalf("the witnesses are %s", before)
	}

	// b hears of none of this, and adopts all the same.
	resume := b.watches.hold()
	a.create(first, true)
	b.create(first, false)
	rig.Check(t, a.start(first))
	a.prints(first, "echo kept >file; echo one >/tmp/life", "")
	rig.Check(t, b.start(first))
	b.prints(first, "cat /tmp/life", "one")
	a.create(second, true)
	rig.Check(t, errors.Join(a.start(second), b.start(second), a.Stop(all.ctx, second), b.Wait(all.ctx, second)))
	rig.Check(t, errors.Join(a.start(second), b.Delete(all.ctx, second)))
	resume()

	// Nor of this, so it knows only a pod of that name that is gone.
	waited := make(chan error, 1)
	go func() { waited <- b.Wait(all.ctx, first) }()
	resume = b.watches.hold()
	rig.Check(t, errors.Join(a.Stop(all.ctx, first), a.start(first)))
	a.prints(first, "cat file; test ! -e /tmp/life && echo two >/tmp/life", "kept")
	rig.Check(t, b.start(first))
	b.prints(first, "cat /tmp/life", "two")
	resume()
	b.prints(first, "cat /tmp/life", "two")

	// Each wakes what the other has just put to sleep, and both notice the end.
	for _, pair := range [][2]peer{{a, b}, {b, a}} {
		rig.Check(t, errors.Join(pair[0].Stop(all.ctx, first), pair[1].Wait(all.ctx, first), pair[1].start(first), pair[0].start(first)))
		pair[0].prints(first, "cat file; test ! -e /tmp/life && touch /tmp/life", "kept")
		pair[1].prints(first, "ls /tmp/life", "/tmp/life")
	}
	rig.Check(t, <-waited)

	resume = b.watches.hold()
	rig.Check(t, a.Delete(all.ctx, first))
	if err := b.start(first); fault.KindOf(err) != fault.NotFound {
		t.Errorf("Start after the other's Delete gave %v", err)
	}
	b.create(first, true)
	resume()

	// A third comes and goes while b pulls an image, and takes only its own with it.
	var once sync.Once
	_, err := b.Pull(all.ctx, rig.WorkspaceImage(), func(string) {
		once.Do(func() {
			c := all.open("c", asIs)
			rig.Check(t, errors.Join(c.Confinement(all.ctx), c.Close()))
		})
	})
	rig.Check(t, err)
	rig.Eventually(t, "the first two witnesses are all that is left", func() bool {
		return all.ns.Get("{.items[*].metadata.uid}", "pods") == before
	})
	rig.Check(t, b.start(first))
	b.prints(first, "ls", "")
}

func TestKubeDriversShareThePool(t *testing.T) {
	t.Parallel()
	all := newPeers(t)
	a, b := all.open("a", poolOf(2)).keepPool(), all.open("b", poolOf(2)).keepPool()
	spares := awaitSpares(t, all.ns, 2, "")
	a.awaitFull()
	b.awaitFull()

	// Both believe throughout that both spares are free.
	resumeA, resumeB := a.watches.hold(), b.watches.hold()
	var creates errgroup.Group
	ids := []string{first, second, "cccccccccccc", "dddddddddddd"}
	for i, id := range ids {
		creates.Go(func() error {
			if made, err := []peer{a, b}[i%2].Create(all.ctx, id); err != nil || !made {
				return errors.Join(fmt.Errorf("%s was not made", id), err)
			}
			return nil
		})
	}
	rig.Check(t, creates.Wait())
	resumeA()
	resumeB()
	taken := 0
	for i, id := range ids {
		claim := all.ns.Get("{.items[*].metadata.name}", "pvc", "-l", "postern/workspace="+id)
		if claim == "postern-"+id {
			continue
		} else if taken++; strings.Contains(claim, " ") || !strings.Contains(claim, "pool") {
			t.Fatalf("%s has the volumes %q, and the pool had %v", id, claim, spares)
		}
		other := []peer{b, a}[i%2]
		other.create(id, false)
		rig.Check(t, other.start(id))
		other.prints(id, "ls; ls ~; touch file ~/file", "")
	}
	if taken < 2 {
		t.Errorf("%d of two spares were taken", taken)
	}
	awaitSpares(t, all.ns, 2, strings.Join(spares, " "))
}

// Each step stages what a gateway leaves that dies at that point.
func TestKubePoolAfterCrashes(t *testing.T) {
	t.Parallel()
	all := newPeers(t)
	a := all.open("a", poolOf(4)).keepPool()
	spares := awaitSpares(t, all.ns, 4, "")
	// It died after taking a claim, for each of two workspaces.
	a.awaitFull()
	a.create(first, true)
	rig.Check(t, a.Close())
	var left []string
	for _, name := range spares {
		if all.ns.Get("{.metadata.labels.postern/pool}", "pvc", name) != "" {
			left = append(left, name)
		}
	}
	all.ns.Kubectl("label", "pvc", left[0], "postern/pool-", "postern/workspace="+second).OK()
	// It died between making a claim and its pod, and between deleting them.
	all.ns.Kubectl("delete", "pod", left[1]).OK()
	all.ns.Kubectl("delete", "pvc", left[2], "--wait=false").OK()

	b := all.open("b", poolOf(1))
	rig.Check(t, b.start(first))
	b.prints(first, "hostname; touch file /tmp/life", "workspace")
	// It died after handing over the key, before labelling the pod. That pod is never trusted with a key again.
	pod := all.ns.Get("{.items[*].metadata.name}", "pods", "-l", "postern/workspace="+first)
	all.ns.Kubectl("label", "pod", pod, "postern/workspace-", "postern/pool="+all.ns.Get("{.metadata.labels.postern/pool}", "pod", left[0])).OK()
	rig.Check(t, b.start(first))
	b.prints(first, "hostname; ls . /tmp/life 2>/dev/null; true", "box\n.:\nfile")

	b.keepPool()
	awaitSpares(t, all.ns, 1, strings.Join(spares, " "))
	rig.Check(t, b.start(second))
	rig.Check(t, errors.Join(b.Delete(all.ctx, first), b.Delete(all.ctx, second), b.Close()))
	all.open("b", poolOf(0)).keepPool()
	rig.Eventually(t, "nothing is left", func() bool { return all.ns.Kubectl("get", "pods,pvc,secrets", "-o", "name").OK() == "" })
}
