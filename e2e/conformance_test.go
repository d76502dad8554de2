package e2e

import (
	"context"
	"log/slog"
	"testing"

	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/driver/drivertest"
	"github.com/postern-ssh/postern/sandbox/driver/kube"
	"github.com/postern-ssh/postern/sandbox/driver/local"
)

// TestDriverConformance holds each driver, and each transport, to the contract of sandbox.Driver.
func TestDriverConformance(t *testing.T) {
	t.Parallel()
	variants := []string{"local"}
	if rig.OnKubernetes() {
		variants = []string{"pod-ip", websocket, spdy}
	}
	for _, variant := range variants {
		t.Run(variant, func(t *testing.T) {
			t.Parallel()
			if variant == "pod-ip" {
				rig.TestClusterOnly(t) // elsewhere, the tests may have no route to pods
			}
			dir, log := rig.TempDir(t), slog.New(slog.DiscardHandler)
			ring, err := keys.LoadRing(dir)
			rig.Check(t, err)
			open := func(ctx context.Context) (drivertest.Driver, error) {
				return local.New(ctx, local.Config{Dir: dir + "/workspaces", Supervisor: rig.Bin("postern-supervisor"), Limits: local.Limits{Processes: 256, MemoryBytes: 1 << 30, CPUs: 1}, Log: log})
			}
			if rig.OnKubernetes() {
				kubeconfig, transport := "", kube.PodIP
				if variant != "pod-ip" {
					kubeconfig, transport = newAPIProxy(t, variant).kubeconfig, kube.Exec
				}
				cluster, err := kube.FindCluster(kubeconfig, "", rig.NewNamespace(t).Name)
				rig.Check(t, err)
				open = func(ctx context.Context) (drivertest.Driver, error) {
					return kube.New(ctx, kube.Config{
						Cluster: cluster, Ring: ring, Name: "postern", Image: rig.WorkspaceImage(), SupervisorImage: rig.SupervisorImage(),
						StorageSize: resource.MustParse("1Gi"), Transport: transport, StartTimeout: rig.Timeout, StuckTimeout: rig.Timeout, Log: log,
					})
				}
			}
			drivertest.Run(t, drivertest.Subject{Open: open, Ring: ring, Timeout: 3 * rig.Timeout})
		})
	}
}
