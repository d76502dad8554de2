package kube

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

const closeTimeout = 5 * time.Second

// deps is what the driver's parts share. None of its fields changes after New.
type deps struct {
	config  Config
	log     *slog.Logger
	names   manifest.Names
	build   *manifest.Builder
	api     *kubeapi.Client
	cache   *caches
	workers *workers
}

// Driver implements sandbox.Driver, by passing each call to the part that owns its subject. The
// parts decide from what the API server answers, and use the caches only to know where to look and when.
type Driver struct {
	deps      *deps
	volumes   *volumes
	sandboxes *sandboxes
	policies  *policies
	confine   *confinement
	pool      *warmPool
	puller    *imagePuller
	snapshots *snapshots
}

var _ sandbox.Driver = (*Driver)(nil)

// New fails unless the cluster answers and lets the driver watch what it needs.
func New(ctx context.Context, config Config) (*Driver, error) {
	build := config.builder()
	traits, err := build.CheckOverlay()
	if err != nil {
		return nil, fmt.Errorf("--kube-pod-template: %w", err)
	}
	api, err := kubeapi.NewClient(config.REST, config.Namespace)
	if err != nil {
		return nil, fmt.Errorf("cannot use the cluster's credentials: %w; check --kubeconfig", err)
	}
	// One request without retries, so that a wrong address or credential is reported at once.
	first, cancel := context.WithTimeout(ctx, kubeapi.RequestTimeout)
	defer cancel()
	if _, err := api.Pods.List(first, metav1.ListOptions{LabelSelector: build.Names.Selector(), Limit: 1}); err != nil {
		return nil, kubeapi.Explain(err, "list pods")
	}
	if build.OpenShift, err = api.IsOpenShift(first); err != nil {
		return nil, err
	}
	d := assemble(&deps{config: config, log: config.Log, names: build.Names, build: build, api: api, workers: newWorkers()}, traits)
	if err := d.run(ctx); err != nil {
		d.deps.workers.stop()
		return nil, err
	}
	return d, nil
}

// assemble connects the parts, and starts nothing.
func assemble(shared *deps, traits manifest.Traits) *Driver {
	routes := &routeTable{byID: map[string]*route{}}
	shared.cache = newCaches(shared.api, shared.config.Namespace, shared.names, routes.deleteFor)
	pods, volumes, policies := &pods{shared}, &volumes{shared}, &policies{shared}
	transport := &transport{deps: shared, pods: pods}
	confine := &confinement{deps: shared, policies: policies, transport: transport, prober: &prober{shared, pods, policies, transport}}
	return &Driver{
		deps: shared, volumes: volumes, policies: policies, confine: confine,
		sandboxes: &sandboxes{deps: shared, traits: traits, routes: routes, pods: pods, volumes: volumes, transport: transport, confine: confine},
		pool:      &warmPool{deps: shared, pods: pods, policies: policies},
		puller:    &imagePuller{shared},
		snapshots: &snapshots{shared, volumes},
	}
}

// run fills the caches, writes the policies, and only then starts the other background work.
func (d *Driver) run(ctx context.Context) error {
	workers, log := d.deps.workers, d.deps.log
	for _, cache := range d.deps.cache.all() {
		workers.start(cache.Run)
	}
	if err := d.deps.cache.all().AwaitSync(ctx); err != nil {
		return err
	}
	if err := d.policies.ensure(ctx); err != nil {
		return err
	}
	log.Info("cluster connected", "namespace", d.deps.config.Namespace, "gateway_id", d.deps.names.Gateway)
	d.puller.deleteAbandoned(ctx)
	workers.start((&reconciler{deps: d.deps, policies: d.policies, puller: d.puller}).run)
	workers.start(func(context.Context) { manifest.BuildID() }) // before the first wake, and before an upgrade replaces the program's file
	d.confine.start()
	return nil
}

// Close stops the background work. The sandboxes keep running.
func (d *Driver) Close() error {
	d.deps.workers.stop()
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	return d.confine.prober.deletePods(ctx)
}

// Capabilities implements sandbox.Driver. No workspace wakes unless the caches are current.
func (d *Driver) Capabilities() sandbox.Capabilities {
	has := sandbox.Capabilities{VolumeSnapshots: d.snapshots, WarmPool: d.pool, Ready: d.deps.cache.all().Err}
	if d.deps.config.Machines {
		has.Layers = layers{d.volumes, d.sandboxes.routes}
	}
	return has
}

// Create implements sandbox.Driver.
func (d *Driver) Create(ctx context.Context, id string) (made bool, err error) {
	return d.volumes.create(ctx, id, d.pool.take)
}

// Start implements sandbox.Driver.
func (d *Driver) Start(ctx context.Context, spec sandbox.Spec, progress func(string)) error {
	return d.sandboxes.start(ctx, spec, progress)
}

// Dial implements sandbox.Driver.
func (d *Driver) Dial(ctx context.Context, id string) (net.Conn, error) {
	return d.sandboxes.dial(ctx, id)
}

// Wait implements sandbox.Driver.
func (d *Driver) Wait(ctx context.Context, id string) error { return d.sandboxes.wait(ctx, id) }

// Stop implements sandbox.Driver.
func (d *Driver) Stop(ctx context.Context, id string) error { return d.sandboxes.stop(ctx, id) }

// Delete implements sandbox.Driver.
func (d *Driver) Delete(ctx context.Context, id string) error {
	if err := d.sandboxes.stop(ctx, id); err != nil {
		return err
	}
	return d.volumes.delete(ctx, id)
}

// Running implements sandbox.Driver.
func (d *Driver) Running(ctx context.Context) ([]string, error) { return d.sandboxes.running(ctx) }

// Confinement implements sandbox.Driver.
func (d *Driver) Confinement(ctx context.Context) error { return d.confine.check(ctx) }

// Image implements sandbox.Images.
func (d *Driver) Image() string { return d.deps.config.Image }

// Pull implements sandbox.Images.
func (d *Driver) Pull(ctx context.Context, image string, progress func(string)) (nodes int, err error) {
	return d.puller.pull(ctx, image, progress)
}
