package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// bypassCommand returns a command that prints "open" or "blocked", for a direct connection to a server on the node.
// The supervisor does not redirect a socket that is bound first, so only the NetworkPolicy stands in its way.
func bypassCommand(t *testing.T) string {
	host := os.Getenv("POSTERN_TEST_LISTEN_IP")
	return "curl -s -o /dev/null --noproxy '*' --local-port 20000-29999 http://" + host + ":" + echoServer(t, host) + " && echo open || echo blocked"
}

// ignorePolicies makes the test cluster accept the NetworkPolicies of g's namespace, and not enforce them.
func ignorePolicies(g *rig.Gateway, ignore bool) {
	g.Namespace.Kubectl("label", "--overwrite", "namespace", g.Namespace.Name, fmt.Sprint("postern.test/ignore-policies=", ignore)).OK()
}

// wakeUntilPolicyCheck returns while the login's pod checks its policy, or once the login is over.
func wakeUntilPolicyCheck(t *testing.T, g *rig.Gateway, command string) *rig.Process {
	login := g.Open("alice+api", command)
	rig.Eventually(t, "the pod checks its policy", func() bool {
		return !login.Running() || g.Namespace.Get("{..containerStatuses[0].state.running}", "pods", "-l", "postern/workspace") != ""
	})
	return login
}

// startEnforcing returns a gateway whose probe has found that policies are enforced.
func startEnforcing(t *testing.T) *rig.Gateway {
	rig.TestClusterOnly(t)
	g := rig.StartWithRepo(t, "--egress", "enforce")
	g.Process.Expect("NetworkPolicy is enforced")
	return g
}

func TestKubePolicyIsAppliedLateOrNever(t *testing.T) {
	t.Parallel()
	g, escape := startEnforcing(t), bypassCommand(t)
	ignorePolicies(g, true)
	login := wakeUntilPolicyCheck(t, g, escape)
	ignorePolicies(g, false)
	login.Wait().Prints("blocked")

	ignorePolicies(g, true)
	g.Run("alice+api+never", escape).Fails(255, "did not apply the sandbox's NetworkPolicy")
}

// A deleted probe target cannot be reached either, which must not count as an enforced policy.
func TestKubeProbeTargetIsDeletedDuringTheCheck(t *testing.T) {
	t.Parallel()
	g, escape := startEnforcing(t), bypassCommand(t)
	ignorePolicies(g, true)
	login := wakeUntilPolicyCheck(t, g, escape)
	g.Namespace.Kubectl("delete", "pods", "-l", "postern/job=probe").OK()
	login.Wait().Fails(255, "was being checked")
	g.Run("alice+api", escape).Fails(255, "egress is to be enforced, but this cluster does not enforce NetworkPolicy", "--kube-accept-unconfined")
}

func TestKubeRepoImageIsNotRunWithoutItsPolicy(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g := rig.Start(t, append(repoWithImage(t, rig.NewRegistry(t), "api", volumeOver("/.postern/bin")), "--egress", "enforce")...)
	g.Run("alice+api", "true").Says("cannot be used").OK()
	g.Run("alice", "workspace stop api").OK()
	ignorePolicies(g, true)
	g.Run("alice+api", "true").Fails(255, "the repo's image is not used: the cluster did not apply the sandbox's NetworkPolicy")
}

func TestKubeClusterThatIgnoresPolicies(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g, escape := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", "")), bypassCommand(t)
	ignorePolicies(g, true)
	// The doctor has a gateway's settings of its own, and its probe runs at the same time.
	doctor := rig.Spawn(t, doctorOf(rig.New(t), "--kube-namespace", g.Namespace.Name))

	g.Start().Run("alice+api", escape).Prints("open").Says("warning: this cluster does not enforce NetworkPolicy")
	g.Process.Expect("sandbox is not confined")
	requireFindings(t, doctor.Wait(), "warn NetworkPolicy .*does not enforce NetworkPolicy", "ok sandbox")

	restartWith(g, "--egress", "enforce", "--kube-accept-unconfined")
	g.Run("alice+api+accepted", escape).Prints("open")
	g.Process.Expect("NetworkPolicy is not checked")
}

// The test breaks the whole cluster's network for 20 s, so no other test can run at the same time.
func TestKubeSlowProbeOnABrokenNetwork(t *testing.T) {
	rig.TestClusterOnly(t)
	rig.Run(t, exec.Command("testcluster", "network-policy", "off")).OK()
	t.Cleanup(func() { rig.Check(t, exec.Command("testcluster", "network-policy", "on").Run()) })
	// The rule is in the cluster's own network namespace. Turning policies on removes it.
	rig.Run(t, exec.Command("/usr/sbin/iptables", "-A", "FORWARD", "-p", "tcp", "--dport", "13022", "-j", "DROP")).OK()
	rig.StartWithRepo(t, "--egress", "enforce").Run("alice+api", "true").Fails(255, "it is not known whether this cluster enforces", "could not connect to the probe target")
}

// allowDNS is a policy that Postern does not own. It lets the pods that it selects bypass the gate.
func allowDNS(selector string) string {
	return "{apiVersion: networking.k8s.io/v1, kind: NetworkPolicy, metadata: {name: allow-dns}, spec: {podSelector: " + selector + ", egress: [{ports: [{port: 53}]}]}}"
}

// awaitBypassRefusal wakes api until the gateway has seen allowDNS, and refuses.
func awaitBypassRefusal(t *testing.T, g *rig.Gateway) {
	t.Helper()
	var login rig.Result
	rig.Eventually(t, "a wake is refused", func() bool {
		if login = g.Run("alice+api", "true"); login.Status == 0 {
			g.Run("alice", "workspace stop api").OK()
		}
		return login.Status != 0
	})
	login.Fails(255, "the NetworkPolicy allow-dns lets sandboxes bypass the gate")
}

func TestKubePoliciesAreRestoredAndRechecked(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g, escape := rig.StartWithRepo(t, "--egress", "enforce"), bypassCommand(t)
	ns, policy := g.Namespace, "networkpolicy/postern-"+gatewayID(t, g)+"-sandbox"
	g.Run("alice+api", escape).Prints("blocked")
	g.Run("alice", "workspace stop api").OK()

	original := ns.Get("{.spec}", policy)
	for _, change := range [][]string{{"patch", policy, "--type=merge", "-p", `{"spec": {"egress": [{}]}}`}, {"delete", policy, "--wait=false"}} {
		ns.Kubectl(change...).OK()
		rig.Eventually(t, "the policy is back", func() bool { return ns.Get("{.spec}", policy, "--ignore-not-found") == original })
	}

	ns.Apply(allowDNS("{}"))
	awaitBypassRefusal(t, g)
	ns.Apply(allowDNS("{matchExpressions: [{key: postern/role, operator: NotIn, values: [sandbox]}]}"))

	// Without its probe target the gateway must probe again, and the quota prevents that.
	ns.Apply(quota("pods: 0"))
	awaitQuota(ns)
	ns.Kubectl("delete", "pods", "-l", "postern/job=probe").OK()
	g.Run("alice+api", "true").Fails(255, "it is not known whether", "exceeded quota")
	ns.Kubectl("delete", "quota", "tight").OK()
	rig.Eventually(t, "a probe has passed again", func() bool { return g.Run("alice+api", "true").Status == 0 })
	g.Run("alice+api", escape).Prints("blocked")
}
