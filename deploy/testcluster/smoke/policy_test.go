package smoke

import (
	"fmt"
	"testing"
)

// isolate admits only the pod "allowed" to the pod "sandbox", and lets nothing out of it.
const isolate = `{"apiVersion": "networking.k8s.io/v1", "kind": "NetworkPolicy", "metadata": {"name": "isolate"},
	"spec": {"podSelector": {"matchLabels": {"app": "sandbox"}}, "policyTypes": ["Ingress", "Egress"],
		"ingress": [{"from": [{"podSelector": {"matchLabels": {"app": "allowed"}}}]}]}}`

// Not parallel: the switch is for the whole cluster.
func TestNetworkPolicy(t *testing.T) {
	ns := newNamespace(t)
	ns.create(isolate)
	allowed := ns.start(pod{name: "allowed"}) + ":8080"
	ns.start(pod{name: "denied"})
	sandbox := ns.start(pod{name: "sandbox"}) + ":8080"
	node := listen(t, nodeIP, hello)
	expect := func(forbidden string) {
		t.Helper()
		contains(t, run(t, ns.shell("denied", fetch(sandbox))...), forbidden)
		contains(t, run(t, ns.shell("sandbox", fetch(allowed))...), forbidden)
		contains(t, run(t, ns.shell("sandbox", fetch(node))...), forbidden)
		contains(t, run(t, ns.shell("allowed", fetch(sandbox))...), "hello")
		// Kubernetes always lets a node reach its own pods.
		contains(t, run(t, curl(sandbox)...), "hello")
	}

	eventually(t, "blocked", ns.shell("sandbox", fetch(node))...)
	expect("blocked")

	// Neither switch is followed by a wait: each must be in effect when it returns.
	t.Cleanup(func() { run(t, "testcluster", "network-policy", "on") })
	run(t, "testcluster", "network-policy", "off")
	expect("hello")
	run(t, "testcluster", "network-policy", "on")
	expect("blocked")

	// The switch for one namespace takes effect a moment after the label is set.
	ns.kubectl("label", "namespace", ns.name, "postern.test/ignore-policies=true")
	eventually(t, "hello", ns.shell("sandbox", fetch(node))...)
	expect("hello")
}

// Not parallel: it reports a time.
func TestNetworkPolicyDelay(t *testing.T) {
	ns := newNamespace(t)
	ns.create(isolate)
	script := fmt.Sprintf(`began=$(date +%%s%%N)
		while curl -sm 5 -o /dev/null http://%s; do sleep 0.02; done
		echo "blocked $((($(date +%%s%%N) - began) / 1000000)) ms after its command began"`, listen(t, nodeIP, hello))
	for range 3 {
		ns.create("%s", pod{name: "sandbox", image: workspaceImage, script: script}.manifest())
		t.Log(eventually(t, "blocked", ns.argv("logs", "sandbox")...))
		ns.kubectl("delete", "pod", "sandbox")
	}
}
