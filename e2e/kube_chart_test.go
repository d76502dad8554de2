package e2e

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/parity"
	"github.com/postern-ssh/postern/e2e/rig"
)

func TestChartRefusesBadValues(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	parity.Require(t, "helm")
	g := rig.New(t)
	render := func(flags ...string) rig.Result {
		return rig.Run(t, exec.Command("helm", append([]string{"template", "postern", "../deploy/chart",
			"--set", "image=postern:1,sandbox.image=workspace:1", "--set-file", "admin.keys=" + g.Path("alice.pub")}, flags...)...))
	}
	render().OK()
	render("--set", "sandbox.imag=x").Fails(1, "imag")
	render("--set", "egress=off").Fails(1, "egress")
	render("--set-file", "admin.keys="+g.Path("alice")).Fails(1, "private key")
	render("--set", "image=").Fails(1, "make images")
	render("--set", "postgres.migrate=true").Fails(1, "postgres.urlSecret")
}

func TestKubeChart(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	sandboxes := rig.NewNamespace(t)
	g := newChart(t, "--set", "egress=enforce,sandbox.namespace="+sandboxes.Name)
	ns := g.Namespace
	g.install()

	awaitDirectLinks(t, g.Gateway)
	before := g.Run("alice+api", "echo kept >file; "+identity).OK()
	g.Run("alice+api", bypassCommand(t)).Prints("blocked")
	g.Run("alice", "image pull "+rig.WorkspaceImage()).OK()

	// Another pod can reach the gateway's SSH port, but not its HTTP port or a sandbox.
	ns.Apply(restrictedPod("other", 1000, "", "sleep 600"))
	ns.Kubectl("wait", "pod/other", "--for=condition=Ready", "--timeout=2m").OK()
	gateway := ns.Get("{.status.podIP}", "pod/postern-0")
	for address, open := range map[string]bool{gateway + "/2222": true, gateway + "/8080": false, sandboxes.Get("{.status.podIP}", "pod", podOf(g.Gateway, "api")) + "/13022": false} {
		if r := ns.Kubectl("exec", "other", "--", "bash", "-c", ": </dev/tcp/"+address); (r.Status == 0) != open {
			t.Errorf("%s gave %+v", address, r)
		}
	}
	if ports := ns.Get("{.items[*].spec.ports[*].name}", "services"); ports != "ssh" {
		t.Errorf("the Services have the ports %s", ports)
	}
	account := "--as=system:serviceaccount:" + ns.Name + ":postern"
	for _, action := range []string{"get secrets", "list secrets", "create roles", "list nodes", "create pods --namespace " + ns.Name} {
		sandboxes.Kubectl(append([]string{"auth", "can-i", account}, strings.Fields(action)...)...).Fails(1)
	}

	// The upgrade must keep the keys: ssh would refuse a new host key, and the sandbox a new master key.
	g.helm("--set", "sandbox.transport=exec", "--set", "extraArgs={--max-workspaces=1}", "--set", "extraEnv[0].name=POSTERN_LOG_FORMAT,extraEnv[0].value=text",
		"--set-json", `http.from=[{"podSelector": {}}]`)
	g.Run("alice+api", "git fetch; cat file; "+identity).Prints("kept\n" + before)
	awaitExecLinks(t, g.Gateway)
	g.Run("alice+api+second", "true").Fails(255, "quota of 1")
	ready := "http://" + ns.Get("{.spec.clusterIP}", "service/postern-http") + "/readyz"
	rig.Eventually(t, "the other pod reaches HTTP", func() bool {
		return ns.Kubectl("exec", "other", "--", "curl", "-fsS", "-m", "10", ready).Status == 0
	})
	g.Run("alice", "workspace delete api --yes").OK()
	if log := ns.Kubectl("logs", "postern-0").OK(); !strings.Contains(log, `msg="gateway ready"`) || regexp.MustCompile(`level=(WARN|ERROR).*forbidden`).MatchString(log) {
		t.Errorf("the gateway logged:\n%s", log)
	}
}
