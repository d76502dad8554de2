package e2e

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/driver/kube"
)

func TestKubeDriversShareSandboxes(t *testing.T) {
	t.Parallel()
	all := newPeers(t)
	unchanged := func(*kube.Config) {}
	a, b := all.open("a", unchanged), all.open("b", unchanged)
	rig.Check(t, errors.Join(a.driver.Confinement(all.ctx), b.driver.Confinement(all.ctx)))
	probeTargets := func() string {
		return all.ns.Get(`{range .items[?(@.spec.containers[0].command[2]=="witness")]}{.metadata.uid}{.metadata.deletionTimestamp} {end}`, "pods")
	}
	before := probeTargets()
	if len(strings.Fields(before)) != 2 {
		t.Fatalf("the probe targets are %s", before)
	}

	// b's watches report none of this, and b still adopts the sandboxes.
	resume := b.watches.hold()
	a.create(firstID, true)
	b.create(firstID, false)
	rig.Check(t, a.start(firstID))
	a.prints(firstID, "echo kept >file; echo one >/tmp/life", "")
	rig.Check(t, b.start(firstID))
	b.prints(firstID, "cat /tmp/life", "one")
	a.create(secondID, true)
	rig.Check(t, errors.Join(a.start(secondID), b.start(secondID), a.driver.Stop(all.ctx, secondID), b.driver.Wait(all.ctx, secondID)))
	rig.Check(t, errors.Join(a.start(secondID), b.driver.Delete(all.ctx, secondID)))
	resume()

	// Here b's cache has only an earlier pod of the same name.
	waited := make(chan error, 1)
	go func() { waited <- b.driver.Wait(all.ctx, firstID) }()
	resume = b.watches.hold()
	rig.Check(t, errors.Join(a.driver.Stop(all.ctx, firstID), a.start(firstID)))
	a.prints(firstID, "cat file; test ! -e /tmp/life && echo two >/tmp/life", "kept")
	rig.Check(t, b.start(firstID))
	b.prints(firstID, "cat /tmp/life", "two")
	resume()
	b.prints(firstID, "cat /tmp/life", "two")

	// Each wakes what the other has just put to sleep, and both notice the end.
	for _, pair := range [][2]peer{{a, b}, {b, a}} {
		rig.Check(t, errors.Join(pair[0].driver.Stop(all.ctx, firstID), pair[1].driver.Wait(all.ctx, firstID), pair[1].start(firstID), pair[0].start(firstID)))
		pair[0].prints(firstID, "cat file; test ! -e /tmp/life && touch /tmp/life", "kept")
		pair[1].prints(firstID, "ls /tmp/life", "/tmp/life")
	}
	rig.Check(t, <-waited)

	resume = b.watches.hold()
	rig.Check(t, a.driver.Delete(all.ctx, firstID))
	if err := b.start(firstID); fault.KindOf(err) != fault.NotFound {
		t.Errorf("Start after the other's Delete gave %v", err)
	}
	b.create(firstID, true)
	resume()

	// A third driver opens and closes while b pulls an image, and removes only its own pods.
	var once sync.Once
	_, err := b.driver.Pull(all.ctx, rig.WorkspaceImage(), func(string) {
		once.Do(func() {
			c := all.open("c", unchanged)
			rig.Check(t, errors.Join(c.driver.Confinement(all.ctx), c.driver.Close()))
		})
	})
	rig.Check(t, err)
	rig.Eventually(t, "the first two probe targets are all that is left", func() bool {
		return all.ns.Get("{.items[*].metadata.uid}", "pods") == before
	})
	rig.Check(t, b.start(firstID))
	b.prints(firstID, "ls", "")
}

func TestKubeDriversShareThePool(t *testing.T) {
	t.Parallel()
	all := newPeers(t)
	a, b := all.open("a", poolOf(2)).keepPool(), all.open("b", poolOf(2)).keepPool()
	spares := awaitSpares(t, all.ns, 2, "")
	a.awaitFull()
	b.awaitFull()

	// Both drivers' caches show both spares as free the whole time.
	resumeA, resumeB := a.watches.hold(), b.watches.hold()
	var creates errgroup.Group
	ids := []string{firstID, secondID, "cccccccccccc", "dddddddddddd"}
	for i, id := range ids {
		creates.Go(func() error {
			if made, err := []peer{a, b}[i%2].driver.Create(all.ctx, id); err != nil || !made {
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

// Each step sets up what a gateway leaves behind if it dies at that point.
// The test is slow because the pool waits 20 s before it removes what another replica may be using.
func TestKubeSlowPoolAfterCrashes(t *testing.T) {
	t.Parallel()
	all := newPeers(t)
	a := all.open("a", poolOf(4)).keepPool()
	spares := awaitSpares(t, all.ns, 4, "")
	// It died after taking a claim, for each of two workspaces.
	a.awaitFull()
	a.create(firstID, true)
	rig.Check(t, a.driver.Close())
	var left []string
	for _, name := range spares {
		if all.ns.Get("{.metadata.labels.postern/pool}", "pvc", name) != "" {
			left = append(left, name)
		}
	}
	all.ns.Kubectl("label", "pvc", left[0], "postern/pool-", "postern/workspace="+secondID).OK()
	// It died between making a claim and its pod, and between deleting them.
	all.ns.Kubectl("delete", "pod", left[1]+"-pod").OK()
	all.ns.Kubectl("delete", "pvc", left[2], "--wait=false").OK()

	b := all.open("b", poolOf(1))
	rig.Check(t, b.start(firstID))
	b.prints(firstID, "hostname; touch file /tmp/life", "workspace")
	// It died after handing over the key, before labelling the pod. That pod is never trusted with a key again.
	pod := all.ns.Get("{.items[*].metadata.name}", "pods", "-l", "postern/workspace="+firstID)
	all.ns.Kubectl("label", "pod", pod, "postern/workspace-", "postern/pool="+all.ns.Get("{.metadata.labels.postern/pool}", "pod", left[0]+"-pod")).OK()
	rig.Check(t, b.start(firstID))
	b.prints(firstID, "hostname; ls . /tmp/life 2>/dev/null; true", "box\n.:\nfile")

	b.keepPool()
	awaitSpares(t, all.ns, 1, strings.Join(spares, " "))
	rig.Check(t, b.start(secondID))
	rig.Check(t, errors.Join(b.driver.Delete(all.ctx, firstID), b.driver.Delete(all.ctx, secondID), b.driver.Close()))
	all.open("b", poolOf(0)).keepPool()
	rig.Eventually(t, "nothing is left", func() bool { return all.ns.Kubectl("get", "pods,pvc,secrets", "-o", "name").OK() == "" })
}
