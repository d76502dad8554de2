package smoke

import (
	"os"
	"testing"
	"testing/fstest"
)

func TestPodSecurity(t *testing.T) {
	t.Parallel()
	out, _ := newNamespace(t).tryCreate(pod{name: "host-pid", spec: `"hostPID": true,`}.manifest())
	contains(t, out, `violates PodSecurity "restricted`)
}

func TestResourceQuota(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	ns.kubectl("create", "quota", "none", "--hard=pods=0")
	ns.kubectl("wait", "quota", "none", "--for=jsonpath={.status.used.pods}=0")
	out, _ := ns.tryCreate(pod{name: "surplus"}.manifest())
	contains(t, out, "exceeded quota")
}

func TestServiceAccountIsBoundByRBAC(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	ns.start(pod{name: "client", image: workspaceImage, script: "sleep infinity"})
	listPods := ns.shell("client", `cd /var/run/secrets/kubernetes.io/serviceaccount
		curl -sS --cacert ca.crt -H "Authorization: Bearer $(cat token)" \
			"https://$KUBERNETES_SERVICE_HOST:$KUBERNETES_SERVICE_PORT/api/v1/namespaces/$(cat namespace)/pods"`)
	contains(t, run(t, listPods...), "system:serviceaccount:"+ns.name+`:default\" cannot list`)

	ns.kubectl("create", "role", "lister", "--verb=list", "--resource=pods")
	ns.kubectl("create", "rolebinding", "lister", "--role=lister", "--serviceaccount="+ns.name+":default")
	eventually(t, "PodList", listPods...)
}

func TestHelm(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	chart := t.TempDir()
	if err := os.CopyFS(chart, fstest.MapFS{
		"Chart.yaml":         {Data: []byte("{apiVersion: v2, name: smoke, version: 1.0.0, kubeVersion: '>=1.30.0'}")},
		"templates/pod.yaml": {Data: []byte(pod{name: "charted"}.manifest())},
	}); err != nil {
		t.Fatal(err)
	}
	contains(t, run(t, "helm", "version"), `Version:"v4.`)
	contains(t, run(t, "helm", "install", "smoke", chart, "--namespace", ns.name, "--wait"), "STATUS: deployed")
	eventually(t, "Running", ns.argv("get", "pod", "charted")...)
}

// Not parallel: it would break every other test's connections.
func TestRestartAPIServer(t *testing.T) {
	ns := newNamespace(t)
	ns.start(pod{name: "before"})
	pidFile := os.Getenv("POSTERN_TESTCLUSTER") + "/pid/kube-apiserver"
	old := run(t, "cat", pidFile)

	run(t, "testcluster", "restart-apiserver")
	if _, err := os.Stat("/proc/" + old); err == nil {
		t.Errorf("the old API server, process %s, still runs", old)
	}
	contains(t, run(t, ns.shell("before", "cat /tmp/index.html")...), "hello")
	ns.start(pod{name: "after"})
}
