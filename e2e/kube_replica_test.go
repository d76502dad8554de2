package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/store/storetest"
)

// One upgrade turns the chart's single gateway into two replicas, of which one is then killed under load.
// The test is slow because of that load, and because the survivor waits for the other's ownership to expire.
func TestKubeSlowChartReplicas(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	database, g := storetest.NewServer(t, os.Getenv("POSTERN_TEST_LISTEN_IP")), newChart(t)
	ns := g.Namespace
	g.install()
	before := g.Run("alice+api", "echo kept >file; "+identity).OK()

	ns.Apply(fmt.Sprintf("{apiVersion: v1, kind: Secret, metadata: {name: database}, stringData: {url: %q}}", database.URL))
	g.helm("--set", "postgres.urlSecret=database", "--set", "postgres.migrate=true", "--set-json", `metrics.from=[{"podSelector": {}}]`)
	g.Run("alice+api", "git fetch; cat file; "+identity).Prints("kept\n" + before)
	g.Run("alice", "snapshot create api nowhere").Fails(1, "--snapshot-dir")
	pods := strings.Fields(ns.Get("{range .items[*]}{.metadata.name} {.status.podIP} {end}", "pods", "-l", "postern/role=gateway,pod-template-hash"))
	if len(pods) != 4 {
		t.Fatalf("the replicas are %q", pods)
	}
	through := func(i int) []string {
		return []string{"-o", "HostName=" + pods[2*i+1], "-o", "Port=2222", "-o", "ConnectionAttempts=1", "-o", "ConnectTimeout=20", "-o", "ServerAliveInterval=5"}
	}
	victim, survivor := through(0), through(1)

	// The replica that will be killed wakes the workspace, and so owns it.
	identityOfKept := g.Run("alice+api+kept", identity, victim...).OK()
	id := g.Workspace("api+kept").ID
	held := g.Open("alice+api+kept", "echo holding; while read -r line; do until git fetch -q; do sleep 0.1; done; echo $line; done", survivor...).Expect("holding")
	var load sync.WaitGroup
	var acknowledged sync.Map
	var done [2]atomic.Int32
	var stop atomic.Bool
	defer load.Wait()
	defer stop.Store(true)
	for worker := range 4 {
		load.Go(func() {
			for n := 0; !stop.Load(); n++ {
				name := fmt.Sprintf("w%d-%d", worker, n)
				login, command := "alice+api+kept", "touch "+name
				if worker >= 2 {
					login, command = "alice", "repo add "+name+" https://git.example.com/acme/"+name
				}
				if r := g.Run(login, command, through(worker%2)...); r.Status == 0 {
					acknowledged.Store(name, true)
					done[worker%2].Add(1)
				} else if worker%2 == 0 {
					return
				} else {
					t.Errorf("the survivor failed %q: %s", command, r.Stderr)
				}
			}
		})
	}
	rig.Eventually(t, "both replicas have served requests", func() bool { return done[0].Load() > 10 && done[1].Load() > 10 })
	container := strings.TrimPrefix(ns.Get("{.status.containerStatuses[0].containerID}", "pod", pods[0]), "containerd://")
	rig.Run(t, exec.Command("testcluster", "kill", container)).OK()
	rig.Eventually(t, "the survivor has adopted it", func() bool {
		return strings.Contains(ns.Kubectl("logs", pods[2]).OK(), `"workspace adopted","workspace":"`+id)
	})
	held.Type("fetched\n")
	held.Expect("fetched")
	soFar := done[1].Load()
	rig.Eventually(t, "the survivor keeps serving", func() bool { return done[1].Load() > soFar+10 })
	stop.Store(true)
	load.Wait()

	stored := strings.Fields(g.Run("alice+api+kept", "ls", survivor...).OK() + " " + g.Run("alice", "repo list", survivor...).OK())
	for name := range acknowledged.Range {
		if !slices.Contains(stored, name.(string)) {
			t.Errorf("%s was acknowledged and is lost", name)
		}
	}
	ns.Kubectl("wait", "pod/"+pods[0], "--for=jsonpath={.status.containerStatuses[0].restartCount}=1", "--timeout=100s").OK()
	ns.Kubectl("wait", "pod/"+pods[0], "--for=condition=Ready", "--timeout=100s").OK()
	rig.Eventually(t, "the killed replica serves again", func() bool {
		return strings.TrimSpace(g.Run("alice+api+kept", identity, victim...).Stdout) == identityOfKept
	})
}
