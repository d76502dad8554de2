// Package cluster compares the start time of sandboxes on Kubernetes with that of a bare pod.
package cluster

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/postern-ssh/postern/e2e/rig"
)

const (
	rounds     = 9
	cpuRequest = "100m" // the default, which decides a pod's share of a busy node
	// The client's first choice of key exchange costs it more than all the rest of a login.
	keyExchange = "-oKexAlgorithms=curve25519-sha256"
	// settleTime lets the cluster finish with the last pod, so that no measurement includes work for another.
	settleTime = 700 * time.Millisecond
)

func TestMain(m *testing.M) { rig.Main(m) }

func median(samples []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(samples))[len(samples)/2]
}

// BenchmarkStart alternates between its measurements, so that all run under the same load.
func BenchmarkStart(b *testing.B) {
	rig.TestClusterOnly(b)
	g := rig.StartWithRepo(b, "--egress", "enforce", "--kube-warm-pool", "1", "--kube-requests", "cpu="+cpuRequest)
	baseline, spares := newBare(b), 0
	awaitSpare := func() {
		spares++
		rig.Eventually(b, "the pool is full", func() bool { return strings.Count(g.Log(), "the warm pool is full") >= spares })
	}
	// login also returns the time from the first line of any clone to its last.
	login := func(name string) (whole, clone time.Duration) {
		time.Sleep(settleTime)
		client := g.Client(name, "echo in", keyExchange)
		var stdout strings.Builder
		stderr := new(cloneTimer)
		client.Stdout, client.Stderr = &stdout, stderr
		began := time.Now()
		if err := client.Run(); err != nil || stdout.String() != "in\n" {
			b.Fatalf("%s gave %q, %v: %s", name, &stdout, err, &stderr.all)
		}
		return time.Since(began), stderr.last.Sub(stderr.first)
	}
	awaitSpare()
	for range 2 { // the second start leaves the kit
		login("alice+api")
		g.Run("alice", "workspace stop api").OK()
	}
	awaitSpare()

	var bares, wakes, news, clones []time.Duration
	for round := range rounds {
		time.Sleep(settleTime)
		bares = append(bares, baseline.start())

		wake, _ := login("alice+api")
		wakes = append(wakes, wake)
		g.Run("alice", "workspace stop api").OK()

		name := fmt.Sprint("api+new", round)
		whole, clone := login("alice+" + name)
		if taken := strings.Count(g.Log(), "pod taken from the warm pool"); taken != round+2 || clone <= 0 {
			b.Fatalf("%d workspaces came from the pool, and the last clone took %s", taken, clone)
		}
		news, clones = append(news, whole-clone), append(clones, whole)
		g.Run("alice", "workspace delete --yes "+name).OK()
		awaitSpare()
	}
	b.ReportMetric(0, "ns/op")
	for _, m := range []struct {
		name    string
		samples []time.Duration
	}{{"bare", bares}, {"wake", wakes}, {"pool", news}, {"pool+clone", clones}} {
		b.Logf("%-10s %5d ms, from %d to %d", m.name, median(m.samples).Milliseconds(), slices.Min(m.samples).Milliseconds(), slices.Max(m.samples).Milliseconds())
		if m.name != "bare" {
			b.ReportMetric(float64(median(m.samples))/float64(median(bares)), m.name+"/bare")
		}
	}
}

// cloneTimer receives a login's stderr, on which nothing follows the clone's progress.
type cloneTimer struct {
	all         strings.Builder
	first, last time.Time
}

func (c *cloneTimer) Write(p []byte) (int, error) {
	if c.all.Write(p); strings.Contains(c.all.String(), "Cloning into") {
		if c.last = time.Now(); c.first.IsZero() {
			c.first = c.last
		}
	}
	return len(p), nil
}
