package e2e

import (
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/keys"
)

func gatewayID(t *testing.T, g *rig.Gateway) string {
	ring, err := keys.LoadRing(g.Data)
	rig.Check(t, err)
	return ring.ID()
}

func TestKubeDeletedPod(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.StartWithRepo(t, unchecked)
	g.Run("alice+api", "echo kept >file").OK()
	ns, pod, session := g.Namespace, podOf(g, "api"), g.Hold("alice+api")
	ns.Kubectl("delete", "pod", pod, "--wait=false").OK()
	session.Wait().Fails(255, "log in again to wake it")
	g.Run("alice+api", "cat file").Prints("kept")

	// A finalizer keeps this one terminating until the test removes it.
	g.Stop(syscall.SIGTERM)
	ns.Kubectl("patch", "pod", pod, "-p", `{"metadata": {"finalizers": ["postern.test/hold"]}}`).OK()
	ns.Kubectl("delete", "pod", pod, "--wait=false").OK()
	waiting := g.Start().Open("alice+api", "cat file")
	ns.Kubectl("wait", "pod/"+pod, "--for=jsonpath={.status.phase}=Succeeded", "--timeout=2m").OK()
	if !waiting.Running() {
		t.Fatalf("the login did not wait: %+v", waiting.Wait())
	}
	ns.Kubectl("patch", "pod", pod, "--type=merge", "-p", `{"metadata": {"finalizers": null}}`).OK()
	waiting.Wait().Prints("kept")

	// A lost volume is never silently replaced by an empty one.
	g.Run("alice", "workspace stop api").OK()
	ns.Kubectl("delete", "pvc", claimOf(g, "api")).OK()
	g.Run("alice+api", "true").Fails(255, "was deleted from the cluster", "workspace delete")
	g.Run("alice", "workspace delete api --yes").OK()
	g.Run("alice+api", "ls").Prints("README")
}

func TestKubeLeavesForeignObjectsAlone(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.StartWithRepo(t, unchecked)
	g.Run("alice+api", "true").OK()
	ns, pod, name := g.Namespace, podOf(g, "api"), claimOf(g, "api")
	g.Run("alice", "workspace stop api").OK()
	ns.Apply(restrictedPod(pod, 1000, "", "sleep 600"))
	g.Run("alice+api", "true").Fails(255, "a pod named "+pod+" exists that Postern did not make")
	g.Run("alice", "workspace delete api --yes").OK()

	ns.Apply("{apiVersion: v1, kind: PersistentVolumeClaim, metadata: {name: " + name + "}, spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}}")
	g.Run("alice+api", "true").Fails(255, "a volume claim named "+name+" exists that Postern did not make")
	g.Stop(syscall.SIGTERM)
	g.Start().Run("alice", "workspace delete api --yes").OK()
	if got := ns.Get("{.items[*].kind}{..deletionTimestamp}", "pod/"+pod, "pvc/"+name); got != "Pod PersistentVolumeClaim" {
		t.Errorf("of the foreign objects, this is left: %s", got)
	}
}

func TestKubeTwoGatewaysInOneNamespace(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	repo := "api=" + rig.NewRepo(t, rig.TempDir(t), "api.git", "main", "")
	one := rig.Start(t, "--repo", repo)
	before := one.Run("alice+api", identity).OK()
	two := rig.Start(t, "--repo", repo, "--kube-namespace", one.Namespace.Name)
	two.Run("alice+api", "true").Fails(255, "belongs to the gateway "+gatewayID(t, one), "--kube-name")
	two.Run("alice", "workspace delete api --yes").OK()
	two.Stop(syscall.SIGTERM)
	two.Flags = append(two.Flags, "--kube-name", "second")
	if two.Start().Run("alice+api", identity).OK() == before {
		t.Error("both entered one sandbox")
	}
	two.Run("alice", "workspace delete api --yes").OK()
	two.Stop(syscall.SIGTERM)
	one.Run("alice+api", identity).Prints(before)
	if strings.Count(one.Namespace.Kubectl("get", "pods", "-l", "postern/gateway="+gatewayID(t, one), "-o", "name").OK(), "witness") != 1 {
		t.Error("the first gateway's probe target is gone")
	}
}

// TestKubeLostKeys follows the section "Lost keys" of the docs.
func TestKubeLostKeys(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.StartWithRepo(t, unchecked)
	g.Run("alice+api", "echo kept >work").OK()
	old := gatewayID(t, g)
	g.Stop(syscall.SIGKILL)
	rig.Check(t, os.RemoveAll(g.Data))
	rig.Check(t, os.Remove(g.Path("known_hosts")))

	g.Start().Run("alice+api", "true").Fails(255, "belongs to the gateway "+old, "Lost keys")
	g.Run("alice", "workspace delete api --yes").OK()
	g.Namespace.Kubectl("delete", "pods,networkpolicies", "-l", "postern/gateway="+old).OK()
	g.Namespace.Kubectl("label", "pvc", "-l", "postern/gateway="+old, "--overwrite", "postern/gateway="+gatewayID(t, g)).OK()
	g.Run("alice+api", "cat work").Prints("kept").Says("already holds files")
}

func TestKubeUnknownSandboxEndsAndItsVolumeStays(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.StartWithRepo(t, unchecked, "--idle-timeout", "5s")
	g.Open("alice+api", "echo kept >work; echo holding; cat").Expect("holding")
	claim := "persistentvolumeclaim/" + claimOf(g, "api")
	g.Stop(syscall.SIGKILL)
	g.Flags = append(g.Flags, "--store", "bbolt://"+g.Path("new.db"))
	g.Start()
	rig.Eventually(t, "only the claim is left", func() bool { return g.Namespace.Names("pods,pvc") == claim })
	g.Run("alice+api", "cat work").Prints("kept")
}
