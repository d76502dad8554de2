package kube

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/dynamic"
	appsclient "k8s.io/client-go/kubernetes/typed/apps/v1"
	coreclient "k8s.io/client-go/kubernetes/typed/core/v1"
	networkingclient "k8s.io/client-go/kubernetes/typed/networking/v1"
	"k8s.io/client-go/rest"

	"github.com/postern-ssh/postern/sandbox"
)

const (
	// The client's own default of 5 requests a second would allow one wake in that time.
	requestsPerSecond = 100
	closeTimeout      = 5 * time.Second
)

// Driver implements sandbox.Driver. It decides from what the API server answers, and waits on its mirrors.
type Driver struct {
	config Config
	// gateway and replica are the values of their labels.
	gateway, replica string
	traits           traits
	core             *coreclient.CoreV1Client
	apps             *appsclient.AppsV1Client
	custom           dynamic.Interface
	api              struct {
		pods     coreclient.PodInterface
		claims   coreclient.PersistentVolumeClaimInterface
		policies networkingclient.NetworkPolicyInterface
	}
	pods        *mirror[*corev1.Pod]
	claims      *mirror[*corev1.PersistentVolumeClaim]
	events      *mirror[*corev1.Event]
	policies    *mirror[*networkingv1.NetworkPolicy]
	hub         hub
	untidy      chan struct{}          // wakes reconcile
	poolChanged chan struct{}          // wakes the keeper
	keeper      atomic.Pointer[keeper] // nil until KeepPool

	life    context.Context
	end     context.CancelFunc
	workers sync.WaitGroup

	mu        sync.Mutex
	routes    map[string]*route // by workspace id, from Start to Stop or the pod's end
	transport Transport         // what Auto came to for the latest pod
	verdict   *verdict          // of the latest probe; nil before the first, and once it is in doubt
	probing   *inquiry          // nil unless a probe is under way
}

var _ sandbox.Driver = (*Driver)(nil)

// New fails unless the cluster answers and grants what the driver watches.
func New(ctx context.Context, config Config) (*Driver, error) {
	d := &Driver{
		config: config, gateway: config.Ring.ID(), replica: fmt.Sprintf("%.8x", sha256.Sum256([]byte(config.Replica))),
		routes: map[string]*route{}, untidy: make(chan struct{}, 1), poolChanged: make(chan struct{}, 1), hub: hub{waiters: map[string]map[*waiter]bool{}},
	}
	if err := d.checkOverlay(); err != nil {
		return nil, fmt.Errorf("--kube-pod-template: %w", err)
	}
	if err := d.connect(); err != nil {
		return nil, fmt.Errorf("cannot use the cluster's credentials: %w; check --kubeconfig", err)
	}
	// One plain request, so that a wrong address or credential is named at once.
	first, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if _, err := d.api.pods.List(first, metav1.ListOptions{LabelSelector: d.ours(), Limit: 1}); err != nil {
		return nil, explain(err, "list pods")
	}

	d.life, d.end = context.WithCancel(context.Background())
	d.pods = newMirror(d, "pods", new(corev1.Pod), d.api.pods, d.ours(), d.podChanged)
	d.claims = newMirror(d, "persistentvolumeclaims", new(corev1.PersistentVolumeClaim), d.api.claims, d.ours(), d.claimChanged)
	d.events = newMirror(d, "events", new(corev1.Event), d.core.Events(config.Namespace), "", func(event *corev1.Event) { d.hub.wake(event.InvolvedObject.Name, nil) })
	d.policies = newMirror(d, "networkpolicies", new(networkingv1.NetworkPolicy), d.api.policies, "", func(*networkingv1.NetworkPolicy) { nudge(d.untidy) })
	for _, m := range d.mirrors() {
		d.workers.Go(func() { m.run(d.life) })
	}
	err := awaitSync(ctx, d.mirrors()...)
	if err == nil {
		err = d.ensurePolicies(ctx)
	}
	if err != nil {
		d.end()
		d.workers.Wait()
		return nil, err
	}
	config.Log.Info("cluster connected", "namespace", config.Namespace, "gateway_id", d.gateway)
	// What this replica left if it was killed during a pull, or a release that had no replicas did.
	d.removePulls(ctx, jobLabel+"="+pullJob+","+replicaLabel+"="+d.replica)
	d.removePulls(ctx, jobLabel+"="+pullJob+",!"+replicaLabel)
	d.workers.Go(d.reconcile)
	d.workers.Go(func() { release() }) // ahead of the first wake, and of an upgrade in place
	if config.AcceptUnconfined {
		config.Log.Warn("NetworkPolicy is not checked; where it is not enforced, sandboxes can bypass the gate")
	} else {
		d.latestVerdict()
		d.workers.Go(d.keepWitness)
	}
	return d, nil
}

func (d *Driver) connect() error {
	config := rest.CopyConfig(d.config.REST)
	config.QPS, config.Burst, config.UserAgent = requestsPerSecond, 2*requestsPerSecond, "postern"
	d.config.REST = config
	client, err := rest.HTTPClientFor(config)
	if err != nil {
		return err
	}
	networking, networkingErr := networkingclient.NewForConfigAndClient(config, client)
	core, coreErr := coreclient.NewForConfigAndClient(config, client)
	apps, appsErr := appsclient.NewForConfigAndClient(config, client)
	custom, customErr := dynamic.NewForConfigAndClient(config, client)
	if err := errors.Join(networkingErr, coreErr, appsErr, customErr); err != nil {
		return err
	}
	d.core, d.apps, d.custom = core, apps, custom
	d.api.pods, d.api.claims = core.Pods(d.config.Namespace), core.PersistentVolumeClaims(d.config.Namespace)
	d.api.policies = networking.NetworkPolicies(d.config.Namespace)
	return nil
}

// anyMirror is a mirror of any kind.
type anyMirror interface {
	run(context.Context)
	synced() bool
	trouble() error
}

func (d *Driver) mirrors() []anyMirror { return []anyMirror{d.pods, d.claims, d.events, d.policies} }

// awaitSync returns once the mirrors are filled. An informer offers no event for its failure to.
func awaitSync(ctx context.Context, mirrors ...anyMirror) error {
	ctx, cancel := context.WithTimeout(ctx, apiPatience)
	defer cancel()
	for retry := new(backoff); slices.ContainsFunc(mirrors, func(m anyMirror) bool { return !m.synced() }); {
		waited := retry.pause(ctx)
		if err := firstTrouble(mirrors); apierrors.IsForbidden(err) || err != nil && !waited {
			return err
		} else if !waited {
			return explain(ctx.Err(), "watch the namespace")
		}
	}
	return firstTrouble(mirrors) // a Role may allow the list and not the watch
}

func firstTrouble(mirrors []anyMirror) error {
	for _, m := range mirrors {
		if err := m.trouble(); err != nil {
			return err
		}
	}
	return nil
}

// Ready returns nil while the driver can follow the cluster, without which no workspace wakes.
func (d *Driver) Ready() error { return firstTrouble(d.mirrors()) }

// Close lets go of the sandboxes, which keep running.
func (d *Driver) Close() error {
	d.mu.Lock()
	d.end()
	d.mu.Unlock()
	d.workers.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	return d.removeProbePods(ctx)
}

// Running implements sandbox.Driver.
func (d *Driver) Running(ctx context.Context) (ids []string, err error) {
	pods, err := d.listPods(ctx, workspaceLabel)
	for _, pod := range pods {
		if id := pod.Labels[workspaceLabel]; (pod.Name == d.name(id) || d.fromPool(pod)) && !over(pod) {
			ids = append(ids, id)
		}
	}
	return ids, err
}

// Capabilities implements sandbox.Driver.
func (d *Driver) Capabilities() sandbox.Capabilities {
	return sandbox.Capabilities{VolumeSnapshots: d, WarmPool: d, Ready: d.Ready}
}
