package main

import (
	"context"
	"fmt"
	"sync"

	"github.com/cloudnativelabs/kube-router/v2/pkg/controllers/netpol"
	"github.com/cloudnativelabs/kube-router/v2/pkg/healthcheck"
	"github.com/cloudnativelabs/kube-router/v2/pkg/options"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	"k8s.io/client-go/kubernetes"
	"k8s.io/client-go/tools/cache"
)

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
	enforcer, err := netpol.NewNetworkPolicyController(client, config, pods, policies, namespaces,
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

	// The controller blocks until each of its heartbeats is received.
	heartbeats := make(chan *healthcheck.ControllerHeartbeat)
	var running sync.WaitGroup
	running.Add(1)
	go enforcer.Run(heartbeats, ctx.Done(), &running)
	for {
		select {
		case <-heartbeats:
		case <-ctx.Done():
			return nil
		}
	}
}
