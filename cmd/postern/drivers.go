package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"

	"github.com/postern-ssh/postern/internal/checkup"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/kube"
	"github.com/postern-ssh/postern/sandbox/driver/local"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
)

// This is the only file that imports a driver. A new one adds its flags to driverFlags, and an entry to drivers.

type driverFlags struct {
	Local localFlags `group:"Local driver" embed:""`
	Kube  kubeFlags  `group:"Kubernetes driver" embed:""`
}

var drivers = []driverEntry{
	{name: "local", open: openLocal, check: checkLocal, sharedSettings: localSettings},
	{name: "kubernetes", open: openKube, check: checkKube, sharedSettings: kubeSettings},
}

type driverEntry struct {
	// name is the value of --driver.
	name string
	open func(context.Context, *serveFlags, driverEnv) (driver, error)
	// check is for `postern doctor`.
	check func(context.Context, *serveFlags, driverEnv, checkup.Report)
	// sharedSettings returns, by name, the settings that must be the same on all replicas for them to see the same volumes.
	sharedSettings func(*serveFlags) map[string]string
}

// driverEnv is what a driver gets besides the flags. The doctor's has a temporary
// folder and new keys, so that it cannot touch a running gateway's sandboxes.
type driverEnv struct {
	dir  string // for local volumes
	ring *keys.Ring
	gate *gate.Gate // nil for the doctor
	log  *slog.Logger
}

type driver interface {
	sandbox.Driver
	io.Closer
}

// driverNames is the enum of --driver.
func driverNames() string {
	var names []string
	for _, entry := range drivers {
		names = append(names, entry.name)
	}
	return strings.Join(names, ",")
}

// driverEntry relies on kong, which has checked --driver against driverNames.
func (f *serveFlags) driverEntry() driverEntry {
	return drivers[slices.IndexFunc(drivers, func(entry driverEntry) bool { return entry.name == f.Driver })]
}

// driver opens the one that --driver names.
func (f *serveFlags) driver(ctx context.Context, ring *keys.Ring, egress *gate.Gate, log *slog.Logger) (driver, error) {
	if err := f.checkImage(); err != nil {
		return nil, err
	}
	return f.driverEntry().open(ctx, f, driverEnv{dir: filepath.Join(f.Data, "workspaces"), ring: ring, gate: egress, log: log})
}

// ready asks a driver that depends on a service outside the gateway whether it can reach that.
func ready(d driver) error {
	if check := d.Capabilities().Ready; check != nil {
		return check()
	}
	return nil
}

func openLocal(ctx context.Context, f *serveFlags, env driverEnv) (driver, error) {
	config, err := localConfig(f, env)
	if err != nil {
		return nil, err
	}
	if f.Replicas.SnapshotDir != "" {
		// A sandbox can be kept out of it only if it exists. If it cannot be made, the first snapshot says why.
		_ = os.MkdirAll(f.Replicas.SnapshotDir, 0o700)
	}
	config.Dial, config.Roots = env.gate.DialRegistry, env.gate.Roots
	return local.New(ctx, config)
}

func checkLocal(ctx context.Context, f *serveFlags, env driverEnv, report checkup.Report) {
	config, err := localConfig(f, env)
	if err != nil {
		report.Fail("supervisor", "%s", err)
	}
	local.Check(ctx, config, buildVersion(), report)
}

func localSettings(f *serveFlags) map[string]string {
	host, _ := os.Hostname()
	return map[string]string{"machine": host, "--data": f.Data}
}

// localConfig lacks only the supervisor if it returns an error.
func localConfig(f *serveFlags, env driverEnv) (local.Config, error) {
	supervisor, err := f.Local.findSupervisor()
	return local.Config{
		Dir:        env.dir,
		Supervisor: supervisor,
		Image:      f.Image,
		Mounts:     f.Local.LocalMount, Mode: local.Mode(strings.TrimPrefix(f.Local.LocalSandbox, "auto")),
		Secret: f.privatePaths(),
		Limits: local.Limits{Processes: f.Local.LocalProcesses, MemoryBytes: int64(f.Local.LocalMemory), CPUs: f.Local.LocalCPUs},
		Log:    env.log,
	}, err
}

func openKube(ctx context.Context, f *serveFlags, env driverEnv) (driver, error) {
	config, err := kubeConfig(f.Kube, f.Image, env)
	if err != nil {
		return nil, err
	}
	host, _ := os.Hostname() // replicas on one machine differ in the rest
	config.Replica = strings.Join([]string{host, f.Data, f.SSHListen}, " ")
	return kube.New(ctx, config)
}

func checkKube(ctx context.Context, f *serveFlags, env driverEnv, report checkup.Report) {
	if config, err := kubeConfig(f.Kube, f.Image, env); err != nil {
		report.Fail("cluster", "%s", err)
	} else {
		kube.Check(ctx, config, f.Gate.Egress == policy.Enforce, report)
	}
}

func kubeSettings(f *serveFlags) map[string]string {
	return map[string]string{"--kube-namespace": f.Kube.KubeNamespace, "--kube-name": f.Kube.KubeName}
}

// kubeConfig takes --image as the default of --kube-image.
func kubeConfig(f kubeFlags, image string, env driverEnv) (kube.Config, error) {
	f.KubeImage = cmp.Or(f.KubeImage, image)
	if err := f.check(); err != nil {
		return kube.Config{}, err
	}
	size, err := resource.ParseQuantity(f.KubeStorageSize)
	if err != nil || size.Value() < 1<<20 {
		return kube.Config{}, fmt.Errorf("--kube-storage-size: %q is not a size of at least 1Mi; give it with a unit, such as 2Gi", f.KubeStorageSize)
	}
	overlay, err := f.readPodTemplate()
	if err != nil {
		return kube.Config{}, fmt.Errorf("--kube-pod-template: %w", err)
	}
	kube.RouteClientLogs(env.log)
	cluster, err := kube.FindCluster(f.Kubeconfig, f.KubeContext, f.KubeNamespace)
	if err != nil {
		return kube.Config{}, err
	}
	return kube.Config{
		Cluster: cluster, Ring: env.ring, Name: f.KubeName, WarmPool: f.KubeWarmPool, Machines: f.KubeMachines,
		SnapshotClass: f.KubeSnapshotClass, Image: f.KubeImage, SupervisorImage: f.KubeSupervisorImage, PullSecrets: f.KubePullSecret,
		StorageClass: f.KubeStorageClass, StorageSize: size,
		Resources:    corev1.ResourceRequirements{Requests: corev1.ResourceList(f.KubeRequests), Limits: corev1.ResourceList(f.KubeLimits)},
		RuntimeClass: f.KubeRuntimeClass, ConfigMap: f.KubeConfigMap, Secret: f.KubeSecret, Overlay: overlay,
		Transport: kube.Transport(f.KubeTransport), AcceptUnconfined: f.KubeAcceptUnconfined,
		StartTimeout: f.KubeStartTimeout, StuckTimeout: f.KubeStuckTimeout, Log: env.log,
	}, nil
}

// createKubeSecret uses kubectl's or the pod's namespace. It reports false for a Secret that exists, and does not change it.
func createKubeSecret(ctx context.Context, name string, files map[string][]byte) (made bool, err error) {
	cluster, err := kube.FindCluster("", "", "")
	if err != nil {
		return false, err
	}
	return cluster.CreateSecret(ctx, name, files)
}
