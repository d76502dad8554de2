package e2e

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// awaitSpares returns the claims' names once the pool has exactly size running pods with bound claims, and none of them is named in gone.
func awaitSpares(t *testing.T, ns *rig.Namespace, size int, gone string) (names []string) {
	t.Helper()
	rig.Eventually(t, "the warm pool has the expected spares", func() bool {
		lines := strings.Fields(ns.Get("{range .items[*]}{.metadata.name}={.status.phase}{.metadata.deletionTimestamp} {end}", "pods,pvc", "-l", "postern/pool"))
		names = nil
		for _, line := range lines {
			if name, ok := strings.CutSuffix(line, "-pod=Running"); ok && slices.Contains(lines, name+"=Bound") && !strings.Contains(gone, name) {
				names = append(names, name)
			}
		}
		return len(names) == size && len(lines) == 2*size
	})
	return names
}

// awaitPool returns once the gateway has found its pool full for the nth time.
func awaitPool(t *testing.T, g *rig.Gateway, n int) {
	t.Helper()
	rig.Eventually(t, "the gateway finds its pool full", func() bool { return strings.Count(g.Log(), "the warm pool is full") >= n })
}

func restartWith(g *rig.Gateway, flags ...string) {
	g.Stop(syscall.SIGTERM)
	g.Flags = append(g.Flags, flags...)
	g.Start()
}

func TestKubeWorkspaceFromThePool(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g := rig.StartWithRepo(t, "--kube-warm-pool", "1", "--egress", "enforce", "--agent-command", "cat")
	ns := g.Namespace
	awaitPool(t, g, 1)
	spare := awaitSpares(t, ns, 1, "")[0]
	uid := ns.Get("{.metadata.uid}", "pod", spare+"-pod")
	requireEviction(t, ns, "postern/pool", "true,,")

	const account = "id -un; id -gn; cd; pwd -P; stat -c '%U %a' .; getent passwd root | cut -d: -f3; env | grep TICKET; "
	g.Run("alice+api", "cat README; echo a >file; "+account+"echo b >file; "+bypassCommand(t)).Prints("api.git\nalice\nalice\n/home/alice\nalice 700\n0\nblocked")
	selector := "postern/workspace=" + g.Workspace("api").ID
	if got := ns.Get("{.items[0].metadata.uid} {.items[*].metadata.name}", "pods,pvc", "-l", selector); got != uid+" "+spare+"-pod "+spare {
		t.Fatalf("the workspace has %s, and the pool had %s", got, spare)
	}
	requireEviction(t, ns, selector, "false,true,true")
	next := awaitSpares(t, ns, 1, spare)[0]

	const files = "cat file ~/file"
	before := g.Run("alice+api", identity).OK()
	g.Stop(syscall.SIGKILL)
	g.Start().Run("alice+api", identity).Prints(before)
	g.Run("alice", "agent start api").OK()
	inAgent(g, "cat file; ls /home").Prints("a\nagent")
	requirePodsApart(t, ns)

	// The copy is made in a spare too.
	g.Run("alice", "snapshot create api one").OK()
	g.Run("alice", "snapshot restore one api+copy").OK()
	g.Run("alice+api+copy", files).Prints("a\nb")
	if got := ns.Get("{.items[*].metadata.name}", "pvc", "-l", "postern/workspace="+g.Workspace("api+copy").ID); got != next {
		t.Errorf("the copy has the volume %s, and the pool had %s", got, next)
	}

	for range 2 { // with init containers, and without
		g.Run("alice", "workspace stop api").OK()
		if left := ns.Get("{.items[*].kind}", "pods,pvc", "-l", selector); left != "PersistentVolumeClaim" {
			t.Errorf("sleep left %s", left)
		}
		g.Run("alice+api", files+"; hostname; "+account+"true").Prints("a\nb\napi\nalice\nalice\n/home/alice\nalice 700\n0")
	}
	g.Run("alice", "workspace delete api --yes").OK()
	g.Run("alice", "workspace delete api+copy --yes").OK()
	if left := ns.Names("pods,pvc"); left != "" {
		t.Errorf("%s is left", left)
	}
	g.Run("alice+api", "ls; ls ~").Prints("README")

	// A policy that selects only spares is refused too.
	g.Run("alice", "workspace delete api --yes").OK()
	ns.Apply(allowDNS("{matchExpressions: [{key: postern/pool, operator: Exists}]}"))
	awaitBypassRefusal(t, g)
}

func TestKubePoolFollowsItsSettings(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g := rig.StartWithRepo(t, unchecked, "--kube-warm-pool", "2", "--kube-image", "localhost:1/first:1", "--kube-stuck-timeout", "2s")
	ns := g.Namespace
	g.Process.Expect("cannot keep the warm pool").Expect("cannot pull the image localhost:1/first:1")
	g.Run("alice", "image pull --default "+rig.WorkspaceImage()).OK()
	spares := awaitSpares(t, ns, 2, "")

	ns.Kubectl("delete", "pod", spares[0]+"-pod", "--wait=false").OK()
	spares = awaitSpares(t, ns, 2, spares[0])
	restartWith(g, "--kube-warm-pool", "1")
	if kept := awaitSpares(t, ns, 1, "")[0]; !slices.Contains(spares, kept) {
		t.Errorf("%s is none of %v", kept, spares)
	}
	restartWith(g, podTemplate(t, "spec: {containers: [{name: sandbox, env: [{name: TEAM, value: blue}]}]}"))
	g.Run("alice+api", "echo $TEAM").Prints("blue") // whether or not there is a spare by now
	awaitSpares(t, ns, 1, strings.Join(spares, " "))

	restartWith(g, "--kube-warm-pool", "0")
	awaitSpares(t, ns, 0, "")
	g.Run("alice+api", "cat README").Prints("api.git")
}

func TestKubeEmptyPool(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.New(t, unchecked, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""), "--kube-warm-pool", "1")
	g.Namespace.Apply(quota("pods: 0"))
	awaitQuota(g.Namespace)
	g.Start().Process.Expect("cannot keep the warm pool").Expect("exceeded quota")
	g.Namespace.Kubectl("delete", "quota", "tight").OK()
	g.Run("alice+api", "cat README").Prints("api.git")
	awaitSpares(t, g.Namespace, 1, "")
}
