package e2e

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// requireEviction takes what the pod tells the cluster autoscaler, Karpenter and the descheduler, with commas between.
func requireEviction(t *testing.T, ns *rig.Namespace, selector, want string) {
	t.Helper()
	const annotations = `{..annotations.cluster-autoscaler\.kubernetes\.io/safe-to-evict},{..annotations.karpenter\.sh/do-not-disrupt},` +
		`{..annotations.descheduler\.alpha\.kubernetes\.io/prefer-no-eviction}`
	if got := ns.Get(annotations, "pods", "-l", selector); got != want {
		t.Errorf("%s has the annotations %s, not %s", selector, got, want)
	}
}

// requirePodsApart requires a firewall of AWS's for each pod, and an SELinux level for each volume.
func requirePodsApart(t *testing.T, ns *rig.Namespace) {
	t.Helper()
	firewalls, levels := map[string]bool{"postern": true}, map[string]string{} // the chart's gateway is postern-0
	for line := range strings.Lines(ns.Get(`{range .items[*]}{.metadata.name} {.spec.securityContext.seLinuxOptions.level} {..claimName} none{"\n"}{end}`, "pods")) {
		fields := strings.Fields(line)
		name, level, claim := fields[0], fields[1], fields[2]
		firewall := name[:strings.LastIndex(name, "-")]
		if firewalls[firewall] {
			t.Errorf("%s shares its firewall", name)
		}
		if other, ok := levels[claim]; !strings.HasPrefix(level, "s0:c") || claim != "none" && ok && other != level {
			t.Errorf("%s has the level %s, and another pod on its volume has %s", name, level, other)
		}
		firewalls[firewall], levels[claim] = true, level
	}
}

func TestKubeSecondPodOfAnOlderReplica(t *testing.T) {
	t.Parallel()
	all := newPeers(t)
	a := all.open("a", poolOf(0))
	a.create(firstID, true)
	rig.Check(t, a.start(firstID))
	a.prints(firstID, "echo first >/tmp/life", "")
	const old = "postern-" + firstID
	addOldPod := func() {
		all.ns.Apply(restrictedPod(old, 1000, old, "sleep 600"))
		all.ns.Kubectl("label", "pod", old, "postern/workspace="+firstID, "postern/gateway="+all.ns.Get("{.metadata.labels.postern/gateway}", "pvc", old)).OK()
	}
	addOldPod()
	// An adopted pod gets the annotations that it lacks.
	all.ns.Kubectl("annotate", "pod", old+"-pod", "karpenter.sh/do-not-disrupt-").OK()
	rig.Check(t, a.start(firstID))
	requireEviction(t, all.ns, "postern/workspace", "false,true,true")
	a.prints(firstID, "cat /tmp/life", "first")
	if got := all.ns.Names("pods"); got != "pod/"+old+"-pod" {
		t.Errorf("the pods are %s", got)
	}
	addOldPod()
	rig.Check(t, a.driver.Stop(all.ctx, firstID))
	if got := all.ns.Names("pods"); got != "" {
		t.Errorf("%s is left", got)
	}
}
