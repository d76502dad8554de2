package main

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/cloudnativelabs/kube-router/v2/pkg/controllers/netpol"
	"github.com/cloudnativelabs/kube-router/v2/pkg/healthcheck"
	"github.com/cloudnativelabs/kube-router/v2/pkg/options"
	"golang.org/x/time/rate"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/tools/cache"
)

// The burst keeps the limit from delaying a few pods on an idle cluster.
const rewritesPerSecond, rewriteBurst = 1, 30

// enforceNetworkPolicy runs kube-router's NetworkPolicy controller, without its
// routing, its service proxy or any of its listeners.
func enforceNetworkPolicy(ctx context.Context, client kubernetes.Interface, serviceCIDR string) error {
	config := options.NewKubeRouterConfig()
	config.EnableIPv4 = true
	config.ClusterIPCIDRs = []string{serviceCIDR}
	config.NodePortRange = "30000-32767"

	iptables, ipsets, err := netpol.NewIPTablesHandlers(config)
	if err != nil {
		return fmt.Errorf("find iptables and ipset: %w", err)
	}
	pods := newInformer(client.CoreV1().RESTClient(), "pods", &corev1.Pod{})
	policies := newInformer(client.NetworkingV1().RESTClient(), "networkpolicies", &networkingv1.NetworkPolicy{})
	namespaces := newInformer(client.CoreV1().RESTClient(), "namespaces", &corev1.Namespace{})
	enforcer, err := netpol.NewNetworkPolicyController(client, config, pods, enforcedPolicies{policies, namespaces}, namespaces,
		new(sync.Mutex), iptables, ipsets)
	if err != nil {
		return fmt.Errorf("set up kube-router: %w", err)
	}
	for informer, handler := range map[cache.SharedIndexInformer]cache.ResourceEventHandler{
		pods:       enforcer.PodEventHandler,
		policies:   enforcer.NetworkPolicyEventHandler,
		namespaces: enforcer.NamespaceEventHandler,
	} {
		if _, err := informer.AddEventHandler(handler); err != nil {
			return fmt.Errorf("watch the cluster: %w", err)
		}
		go informer.RunWithContext(ctx)
	}

	// "testcluster network-policy on" returns at the first set of rules, so
	// that set has to cover every pod and policy.
	cache.WaitForCacheSync(ctx.Done(), pods.HasSynced, policies.HasSynced, namespaces.HasSynced)

	// Each change rewrites all rules, which would keep a core busy while many tests run. The
	// controller sends a heartbeat before a rewrite, and waits until it is received. So
	// receiving them slowly makes one rewrite cover several changes.
	heartbeats, rewrites := make(chan *healthcheck.ControllerHeartbeat), rate.NewLimiter(rewritesPerSecond, rewriteBurst)
	var running sync.WaitGroup
	running.Add(1)
	go enforcer.Run(heartbeats, ctx.Done(), &running)
	for rewrites.Wait(ctx) == nil {
		select {
		case <-heartbeats:
		case <-ctx.Done():
		}
	}
	return nil
}

// ignoreLabel, set to "true" on a namespace, turns off the enforcement of its policies.
// So a test can have a cluster that ignores policies, and still run beside other tests.
const ignoreLabel = "postern.test/ignore-policies"

// enforcedPolicies is an informer whose list leaves out the policies of namespaces with ignoreLabel.
// kube-router lists all policies again whenever a namespace's labels change.
type enforcedPolicies struct {
	cache.SharedIndexInformer
	namespaces cache.SharedIndexInformer
}

func (p enforcedPolicies) GetIndexer() cache.Indexer {
	return enforcedIndex{p.SharedIndexInformer.GetIndexer(), p.namespaces.GetStore()}
}

type enforcedIndex struct {
	cache.Indexer
	namespaces cache.Store
}

func (i enforcedIndex) List() []any {
	return slices.DeleteFunc(i.Indexer.List(), func(policy any) bool {
		namespace, found, _ := i.namespaces.GetByKey(policy.(*networkingv1.NetworkPolicy).Namespace)
		return found && namespace.(*corev1.Namespace).Labels[ignoreLabel] == "true"
	})
}
