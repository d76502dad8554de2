package e2e

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/keys"
)

// unchecked turns off the probe of NetworkPolicy, which saves two pods where policies are not the subject.
const unchecked = "--kube-accept-unconfined"

// claimOf names the claim of one of alice's workspaces.
func claimOf(g *rig.Gateway, workspace string) string { return "postern-" + g.Workspace(workspace).ID }

// podOf names its pod.
func podOf(g *rig.Gateway, workspace string) string { return claimOf(g, workspace) + "-pod" }

// podTemplate writes a pod template to a file, and returns the flag that names it.
func podTemplate(t *testing.T, text string) string {
	path := rig.TempDir(t) + "/template.yaml"
	rig.Write(t, path, text)
	return "--kube-pod-template=" + path
}

// restrictedPod is the manifest of a pod that Postern does not own. It mounts claim, if given, at /volume.
func restrictedPod(name string, uid int, claim, script string) string {
	volume := "emptyDir: {}"
	if claim != "" {
		volume = "persistentVolumeClaim: {claimName: " + claim + "}"
	}
	return fmt.Sprintf(`{apiVersion: v1, kind: Pod, metadata: {name: %s}, spec: {restartPolicy: Never, terminationGracePeriodSeconds: 0,
  securityContext: {runAsNonRoot: true, runAsUser: %d, seccompProfile: {type: RuntimeDefault}}, volumes: [{name: v, %s}],
  containers: [{name: main, image: %q, command: [sh, -ec, %q], volumeMounts: [{name: v, mountPath: /volume}],
    securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}}]}}`, name, uid, volume, rig.WorkspaceImage(), script)
}

func TestKubePod(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.StartWithRepo(t, unchecked, "--kube-transport", "exec")
	g.Run("alice+api", "mkdir -m 700 ~/.ssh; (umask 077; touch ~/.ssh/key)").Says("kubernetes: Scheduled: Successfully assigned").OK()
	g.Run("alice", "workspace stop api").OK()
	for script, want := range map[string]string{
		"id -un; id -gn; getent passwd root | cut -d: -f3; getent group tty | cut -d: -f1; stat -c %a ~/.ssh/key": "alice\nalice\n0\ntty\n600",
		"git status --porcelain; stat -c %U . ~":                                                       "alice\nalice",
		"ls /var/run/secrets 2>/dev/null; env | grep -e KUBERNETES -e TICKET":                          "",
		"awk '/^(CapEff|NoNewPrivs|Seccomp):/ {print $2}' /proc/self/status":                           "0000000000000000\n1\n2",
		"for f in environ mem maps; do head -c1 /proc/1/$f &>/dev/null && echo $f; done":               "",
		"for f in /.postern/bin/x /.postern-*/x /etc/passwd; do touch $f 2>/dev/null && echo $f; done": "",
		`python3 -c 'import socket; socket.create_server(("127.0.0.1", 80)); print("bound")'`:          "bound",
		`curl -s -o /dev/null --noproxy '*' "http://$(hostname -i | cut -d' ' -f1):13128"; echo $?`:    "7",
	} {
		g.Run("alice+api", script+"; true").Prints(want)
	}

	ns, id, pod := g.Namespace, g.Workspace("api").ID, podOf(g, "api")
	ring, err := keys.LoadRing(g.Data)
	rig.Check(t, err)
	labelled := ns.Get("{.items[*].kind} {..spec.resources.requests.storage}", "pods,pvc", "-l", "postern/workspace="+id+",postern/gateway="+ring.ID())
	if labelled != "Pod PersistentVolumeClaim 2Gi" {
		t.Errorf("the workspace's objects are %q", labelled)
	}

	key := base64.StdEncoding.EncodeToString(ring.Side(id, "person").Key)
	// The pod's Secret has only its ticket, which has already been used.
	secret := ns.Get("{.spec.containers[0].env[0].valueFrom.secretKeyRef.name}", "pod", pod)
	record, err := base64.StdEncoding.DecodeString(ns.Get("{.data.ticket}", "secret", secret))
	rig.Check(t, err)
	if ticket := base64.StdEncoding.EncodeToString(ring.Side(secret, "ticket").Key); !strings.Contains(string(record), ticket) || strings.Contains(string(record), key) {
		t.Fatal("the Secret has more or less than the ticket, or the searches below look for the wrong text")
	}
	const search = "grep -rlFf - /.postern* /etc /run /tmp /dev/shm /dev/termination-log /workspace /home /proc/[0-9]*/environ /proc/[0-9]*/cmdline 2>/dev/null; true"
	g.Feed(key, "alice+api", search).Prints("")
	byExec := ns.Command("exec", "-i", "-c", "sandbox", pod, "--", "sh", "-c", search)
	byExec.Stdin = strings.NewReader(key)
	rig.Run(t, byExec).Prints("")
	if strings.Contains(ns.Kubectl("get", "pods,events", "-o", "yaml").OK()+ns.Kubectl("logs", "--all-containers", pod).OK()+g.Log(), key) {
		t.Error("the key is in an object or a log")
	}

	g.Run("alice", "workspace delete api --yes").OK()
	rig.Eventually(t, "nothing of the workspace is left", func() bool { return ns.Names("pods,pvc,secrets") == "" })
}

func TestKubeSettings(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.StartWithRepo(t, "--kube-name", "team", "--kube-storage-size", "3Gi", "--kube-config-map", "shared", "--kube-secret", "shared",
		"--kube-requests", "cpu=2m,memory=20Mi", "--kube-limits", "cpu=1500m,memory=300Mi", podTemplate(t, `
metadata: {labels: {team: blue}}
spec:
  securityContext: {runAsUser: 4321, runAsGroup: 4322}
  tolerations: [{key: example.com/gpu, operator: Exists}]
  containers: [{name: sandbox, env: [{name: TEAM, value: blue}]}]`))
	// The login waits for a ConfigMap and a Secret that do not exist yet.
	login := g.Open("alice+api", "cat /etc/postern/config/a /etc/postern/secret/b; echo $TEAM; id -u; id -un; id -gn; git status -s").Expect("FailedMount")
	g.Namespace.Apply("{apiVersion: v1, kind: ConfigMap, metadata: {name: shared}, data: {a: one-}}\n---\n{apiVersion: v1, kind: Secret, metadata: {name: shared}, stringData: {b: two-}}")
	login.Wait().Prints("one-two-blue\n4321\nalice\nalice")

	name := "team-" + g.Workspace("api").ID
	got := g.Namespace.Get("{.metadata.labels.team} {.spec.tolerations[0].key} {.spec.containers[0].resources}", "pod", name+"-pod") + g.Namespace.Get("{.spec.resources.requests.storage}", "pvc", name)
	if want := `blue example.com/gpu {"limits":{"cpu":"1500m","memory":"300Mi"},"requests":{"cpu":"2m","memory":"20Mi"}}3Gi`; got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

// Some volumes, such as NFS shares, set the owner of every file themselves.
func TestKubeVolumeOfAnotherOwner(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g := rig.StartWithRepo(t, unchecked)
	g.Run("alice+api", "true").OK()
	g.Run("alice", "workspace stop api").OK()
	g.Namespace.Apply(restrictedPod("other-owner", 2000, claimOf(g, "api"), "cd /volume; mv workspace old; cp -r old workspace; chmod -R a+rwX workspace"))
	g.Namespace.Kubectl("wait", "pod/other-owner", "--for=jsonpath={.status.phase}=Succeeded", "--timeout=2m").OK()
	g.Run("alice+api", "stat -c %u . .git; git branch --show-current").Prints("2000\n2000\nmain")
}

func TestBadKubernetesFlags(t *testing.T) {
	t.Parallel()
	g, _ := withoutCluster(t)
	for flag, want := range map[string]string{
		"--kube-image=":                             "needs --kube-image",
		"--kube-supervisor-image=":                  "make images",
		"--kube-image=bot:hunter2@example.test/x":   "not an image's name",
		"--kube-warm-pool=101":                      "from 0 to 100",
		"--kube-name=Big":                           "lower-case",
		"--kube-namespace=team.dev":                 "inner dashes",
		"--kube-snapshot-class=Fast":                "the name of an object",
		"--kube-requests=example.com/gpu=1":         "in --kube-limits only",
		"--kube-storage-size=2":                     "with a unit",
		"--kube-limits=memory=512m":                 "above the 512m of --kube-limits",
		"--kube-context=nowhere":                    "check --kubeconfig and --kube-context",
		podTemplate(t, "spec: {hostNetwork: true}"): "hostNetwork",
	} {
		if r := rig.Run(t, g.Command(flag)).Fails(1, want); strings.Contains(r.Stderr, "hunter2") {
			t.Errorf("a secret was echoed: %s", r.Stderr)
		}
	}
	rig.Run(t, g.Command("--kube-limits=gpu=1")).Fails(2, `no resource "gpu"`)
	rig.Run(t, g.Command("--kube-limits=example.com/gpu=0.5")).Fails(2, "a whole number")
}

func TestKubeStartUpErrors(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.New(t)
	rig.Run(t, g.Command("--kube-namespace=postern-test-absent")).Fails(1, `namespaces "postern-test-absent" not found`)

	g.Namespace.Kubectl("create", "serviceaccount", "no-role").OK()
	token := g.Namespace.Kubectl("create", "token", "no-role").OK()
	cluster := g.Namespace.Kubectl("config", "view", "--minify", "--flatten", "-o", "jsonpath={.clusters[0].cluster}").OK()
	rig.Write(t, g.Path("kubeconfig"), fmt.Sprintf("current-context: c\ncontexts: [{name: c, context: {cluster: c, user: c}}]\nclusters: [{name: c, cluster: %s}]\nusers: [{name: c, user: {token: %s}}]\n", cluster, token))
	rig.Run(t, g.Command("--kubeconfig", g.Path("kubeconfig"))).Fails(1, `cannot list resource "pods"`, "the Role in docs/kubernetes.md")
}
