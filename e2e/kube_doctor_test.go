package e2e

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// asAccount returns flags for a service account that has the chart's Role, after sed has applied edit to it.
func asAccount(t *testing.T, g *rig.Gateway, edit string) []string {
	ns := g.Namespace
	ns.Apply(rig.Sh(t, "", fmt.Sprintf("helm template postern ../deploy/chart --namespace %s --show-only templates/rbac.yaml "+
		"--set image=postern:1,sandbox.image=workspace:1 --set-file admin.keys=%s | sed %q", ns.Name, g.Path("alice.pub"), edit)))
	rig.Write(t, g.Path("token"), ns.Kubectl("create", "token", "postern").OK())
	rig.Sh(t, g.Dir, `kubectl config view --flatten --minify >kubeconfig; export KUBECONFIG=kubeconfig
kubectl config set users.gateway.tokenFile $PWD/token; kubectl config set-context --current --user gateway`)
	rig.Eventually(t, "the Role is in effect", func() bool {
		return ns.Kubectl("--kubeconfig", g.Path("kubeconfig"), "auth", "can-i", "list", "pods").Status == 0
	})
	return []string{"--kubeconfig", g.Path("kubeconfig")}
}

func TestKubeDoctorBesideAGateway(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g := rig.New(t, "--egress", "enforce", "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
	account := asAccount(t, g, "")
	session := g.Start().Hold("alice+api")
	objects := func() string {
		return g.Namespace.Get(`{range .items[*]}{.kind} {.metadata.name} {.metadata.uid} {.metadata.generation}{"\n"}{end}`, "pods,pvc,networkpolicies,secrets")
	}
	rig.Eventually(t, "the gateway's own probe is gone", func() bool { return !strings.Contains(objects(), "Pod postern-probe-") })
	before := objects()
	requireFindings(t, rig.Run(t, doctorOf(g, account...)), "ok cluster", `ok version Kubernetes v1\.`, "skip namespace", "ok permission pods:", "ok permission pods/exec",
		"skip storage class cannot read standard", "ok Pod Security", "ok NetworkPolicy", "ok sandbox", `No check failed\. Warnings: 0`)
	rig.Eventually(t, "the namespace is unchanged", func() bool { return objects() == before })
	session.Type("undisturbed\n")
	session.Expect("undisturbed")
}

func TestKubeDoctorFindsFaults(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	const secrets = "{apiVersion: v1, kind: Secret, metadata: {name: opaque}}\n---\n" +
		"{apiVersion: v1, kind: Secret, metadata: {name: registry}, type: kubernetes.io/dockerconfigjson, stringData: {.dockerconfigjson: '{}'}}"
	for name, c := range map[string]struct {
		flags, manifest string
		want            []string
	}{
		"no namespace": {"--kube-namespace absent", "", []string{"FAIL namespace .*kubectl create namespace absent"}},
		"absent names": {
			"--kube-namespace default --kube-storage-class absent --kube-runtime-class absent --kube-snapshot-class absent --kube-secret absent --kube-config-map absent", "",
			[]string{"warn namespace .*=restricted", "FAIL storage class absent", "FAIL runtime class .*absent", "FAIL snapshot class absent", "FAIL shared Secret absent", "FAIL ConfigMap absent", "skip pods"},
		},
		"pull secrets": {"--kube-pull-secret absent,opaque,registry", secrets, []string{"ok storage class standard", "FAIL pull secret absent", "FAIL pull secret opaque .*Opaque", "ok pull secret registry"}},
		"pod security": {podTemplate(t, "spec: {securityContext: {runAsUser: 0}}"), "", []string{"FAIL Pod Security .*runAsUser=0.*--kube-pod-template"}},
		"quotas":       {"", quota("pods: 0, requests.storage: 1Gi"), []string{"FAIL storage class .*quota", "FAIL admission .*quota"}},
		"a bypass":     {"--egress enforce", allowDNS("{}"), []string{"FAIL NetworkPolicy .*allow-dns"}},
		"no shell":     {unchecked + " --kube-image " + rig.SupervisorImage(), "", []string{"warn NetworkPolicy --kube-accept-unconfined", "FAIL sandbox .*no shell"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := rig.New(t)
			if c.manifest != "" {
				g.Namespace.Apply(c.manifest)
			}
			if name == "quotas" {
				awaitQuota(g.Namespace)
			}
			requireFindings(t, rig.Run(t, doctorOf(g, strings.Fields(c.flags)...)), c.want...)
		})
	}
	t.Run("a narrow Role", func(t *testing.T) {
		t.Parallel()
		g := rig.New(t)
		requireFindings(t, rig.Run(t, doctorOf(g, asAccount(t, g, `/pods.exec/d; s/, update//; /events/d`)...)),
			"ok permission pods:", "FAIL permission may not list, watch events", "FAIL permission may not update networkpolicies", "warn permission may not get, create pods/exec")
		rig.Write(t, g.Path("token"), "expired")
		requireFindings(t, rig.Run(t, doctorOf(g, "--kubeconfig", g.Path("kubeconfig"))), "FAIL cluster .*credentials")
	})
}

// The test changes the whole cluster, so it is not parallel.
func TestKubeDoctorWithoutADefaultStorageClass(t *testing.T) {
	rig.TestClusterOnly(t)
	g := rig.New(t)
	const isDefault = "storageclass.kubernetes.io/is-default-class="
	g.Namespace.Kubectl("annotate", "--overwrite", "storageclass/standard", isDefault+"false").OK()
	t.Cleanup(func() {
		rig.Check(t, exec.Command("kubectl", "annotate", "--overwrite", "storageclass/standard", isDefault+"true").Run())
	})
	requireFindings(t, rig.Run(t, doctorOf(g)), "FAIL storage class the cluster has no default")
}

func TestDoctorWithoutACluster(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.New(t, "--driver", "kubernetes", "--image", "workspace:1", "--kube-supervisor-image", "postern:1")
	rig.Write(t, g.Path("kubeconfig"), fmt.Sprintf("---\n{current-context: c, contexts: [{name: c, context: {cluster: c}}], clusters: [{name: c, cluster: {server: 'https://%s'}}], users: []}", closedAddress(t)))
	requireFindings(t, rig.Run(t, doctorOf(g, "--kubeconfig", g.Path("kubeconfig"))), "FAIL cluster .*connection refused.*--kubeconfig")
	requireFindings(t, rig.Run(t, doctorOf(g, "--kubeconfig", g.Path("absent"))), "FAIL cluster cannot use the kubeconfig")
}
