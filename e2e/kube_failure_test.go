package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func quota(hard string) string {
	return "{apiVersion: v1, kind: ResourceQuota, metadata: {name: tight}, spec: {hard: {" + hard + "}}}"
}

// awaitQuota returns once the quota is enforced. Until then a pod is admitted, or refused for another reason.
func awaitQuota(ns *rig.Namespace) {
	ns.Kubectl("wait", "quota/tight", "--for=jsonpath={.status.used}", "--timeout=2m").OK()
}

func TestKubeFailedStarts(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	for name, c := range map[string]struct {
		flags    []string
		manifest string
		// event is on stderr as Kubernetes reports it, and cause in the error and the workspace's record.
		event, cause, next string
	}{
		"registry is down": {flags: []string{"--kube-image", "localhost:1/workspace:1"}, event: "Failed: Failed to pull image", cause: "connection refused", next: "--kube-pull-secret"},
		"no shell":         {flags: []string{"--kube-image", rig.SupervisorImage()}, cause: "the image has no shell", next: "Ask an admin"},
		"unschedulable":    {flags: []string{"--kube-requests", "cpu=9999", "--kube-limits", ""}, event: "FailedScheduling", cause: "Insufficient cpu", next: "add capacity"},
		"unbound claim":    {flags: []string{"--kube-storage-class", "absent"}, event: "ProvisioningFailed", cause: `"absent" not found`, next: "--kube-storage-class"},
		"runtime class":    {flags: []string{"--kube-runtime-class", "absent"}, cause: `RuntimeClass "absent" not found`, next: "Ask an admin"},
		"missing secret":   {flags: []string{"--kube-secret", "absent"}, event: "FailedMount", cause: `secret "absent" not found`, next: "Ask an admin"},
		"pod security":     {flags: []string{podTemplate(t, "spec: {securityContext: {runAsUser: 0}}")}, cause: "violates PodSecurity", next: "Ask an admin"},
		"no scheduler":     {flags: []string{podTemplate(t, "spec: {schedulerName: absent}"), "--kube-start-timeout", "15s"}, cause: "the scheduler absent has not looked at the pod", next: "Ask an admin"},
		"pod quota":        {manifest: quota("pods: 0"), cause: "exceeded quota: tight", next: "workspace stop"},
		"storage quota":    {manifest: quota("requests.storage: 1Gi"), cause: "exceeded quota: tight", next: "raise the namespace's quota"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := rig.StartWithRepo(t, append([]string{unchecked, "--kube-stuck-timeout", "5s"}, c.flags...)...)
			if c.manifest != "" {
				g.Namespace.Apply(c.manifest)
				awaitQuota(g.Namespace)
			}
			if r := g.Run("alice+api", "echo in").Fails(255, c.event, c.cause, c.next); r.Stdout != "" {
				t.Errorf("stdout has %q", r.Stdout)
			} else {
				t.Log(r.Stderr)
			}
			if ws := g.Workspaces("alice")[0]; ws.Phase != "error" || !strings.Contains(ws.Reason, c.cause) {
				t.Errorf("the workspace is %+v", ws)
			}
			if left := g.Namespace.Names("pods"); left != "" {
				t.Errorf("%s is left", left)
			}
		})
	}
}

// assertEnds requires the cause to reach both the session and the record, and the files to survive.
func assertEnds(t *testing.T, g *rig.Gateway, session *rig.Process, cause ...string) {
	t.Helper()
	t.Log(session.Wait().Fails(255, cause...).Stderr)
	g.AwaitPhase("api", "error")
	if reason := g.Workspace("api").Reason; !strings.Contains(reason, cause[0]) {
		t.Errorf("the recorded reason is %q", reason)
	}
	g.Run("alice+api", "cat file").Prints("kept")
}

func TestKubeEvictionAndOutOfMemory(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.StartWithRepo(t, unchecked, "--kube-limits", "memory=48Mi")
	g.Run("alice+api", "echo kept >file").OK()

	// This is the request that a node's drain sends.
	session, pod := g.Hold("alice+api"), podOf(g, "api")
	rig.Write(t, g.Path("eviction"), fmt.Sprintf(`{"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": %q}}`, pod))
	g.Namespace.Kubectl("create", "--raw", "/api/v1/namespaces/"+g.Namespace.Name+"/pods/"+pod+"/eviction", "-f", g.Path("eviction")).OK()
	assertEnds(t, g, session, "evicted the sandbox", "log in again")

	// The kernel kills the largest process first, so this starts many that are smaller than the supervisor.
	assertEnds(t, g, g.Open("alice+api", "exec dash -c 'while :; do sleep 600 & done'"), "memory limit of 48Mi", "--kube-limits")
}

// The test is slow because the kubelet measures a volume only every minute or two.
func TestKubeSlowEvictionByTheKubelet(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.StartWithRepo(t, unchecked, "--kube-limits", "ephemeral-storage=30Mi")
	assertEnds(t, g, g.Open("alice+api", "echo kept >file; head -c 40M /dev/zero >/tmp/big; cat"), "ephemeral", "evicted the sandbox", "log in again")
}
