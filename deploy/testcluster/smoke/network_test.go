package smoke

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func TestServices(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	ns.start(pod{name: "web"})
	ns.start(pod{name: "client"})
	ns.kubectl("expose", "pod", "web", "--type=NodePort", "--port=80", "--target-port=8080")
	clusterIP := ns.kubectl("get", "service", "web", "-o=jsonpath={.spec.clusterIP}")
	nodePort := nodeIP + ":" + ns.kubectl("get", "service", "web", "-o=jsonpath={.spec.ports[0].nodePort}")

	eventually(t, "hello", curl(clusterIP)...)
	eventually(t, "hello", curl(nodePort)...)
	contains(t, run(t, outside(curl(nodePort)...)...), "hello")
	contains(t, run(t, ns.shell("client", fetch(clusterIP))...), "hello")
	contains(t, run(t, ns.shell("web", fetch(clusterIP))...), "hello")
}

func TestPodReachesTest(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	ns.start(pod{name: "client"})
	address := listen(t, os.Getenv("POSTERN_TEST_LISTEN_IP"), hello)
	contains(t, run(t, ns.shell("client", fetch(address))...), "hello")
}

func outside(argv ...string) []string { return slices.Concat([]string{"testcluster", "outside"}, argv) }

func TestOutside(t *testing.T) {
	t.Parallel()
	address := newNamespace(t).start(pod{name: "web"})
	eventually(t, "hello", curl(address+":8080")...)
	out, _ := try("", outside("ip", "route", "get", address)...)
	contains(t, out, "Network is unreachable")
	contains(t, run(t, outside(os.Args[0], "-test.v", "-test.run=^TestPodReachesTest$")...), "--- PASS")
}

// The routing tables show this without sending a packet.
func TestNoDefaultRoute(t *testing.T) {
	t.Parallel()
	routes := []string{"ip", "-oneline", "route", "show", "table", "all"}
	for route := range strings.Lines(run(t, routes...) + "\n" + run(t, outside(routes...)...)) {
		if strings.Contains(route, "default") || strings.Contains(route, " via ") {
			t.Errorf("a route leads to a gateway: %s", route)
		}
	}
}
