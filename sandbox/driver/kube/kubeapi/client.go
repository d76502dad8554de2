// Package kubeapi is the driver's access to one namespace of the API server: requests
// that are retried and explained, and caches that watches keep current.
package kubeapi

import (
	"context"
	"errors"
	"slices"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/client-go/dynamic"
	appsclient "k8s.io/client-go/kubernetes/typed/apps/v1"
	coreclient "k8s.io/client-go/kubernetes/typed/core/v1"
	networkingclient "k8s.io/client-go/kubernetes/typed/networking/v1"
	"k8s.io/client-go/rest"
)

// The client's own default of 5 requests a second would allow only one wake a second.
const requestsPerSecond = 100

// SnapshotResource is a custom resource, for which client-go has no typed client.
var SnapshotResource = schema.GroupVersionResource{Group: "snapshot.storage.k8s.io", Version: "v1", Resource: "volumesnapshots"}

// Client has a client for each kind of object that the driver uses.
type Client struct {
	Config     *rest.Config
	REST       rest.Interface // of the core API group
	Pods       coreclient.PodInterface
	Claims     coreclient.PersistentVolumeClaimInterface
	Secrets    coreclient.SecretInterface
	Events     coreclient.EventInterface
	Policies   networkingclient.NetworkPolicyInterface
	DaemonSets appsclient.DaemonSetInterface
	Snapshots  dynamic.ResourceInterface
}

// NewClient makes no request.
func NewClient(config *rest.Config, namespace string) (*Client, error) {
	config = rest.CopyConfig(config)
	config.QPS, config.Burst, config.UserAgent = requestsPerSecond, 2*requestsPerSecond, "postern"
	client, err := rest.HTTPClientFor(config)
	if err != nil {
		return nil, err
	}
	networking, networkingErr := networkingclient.NewForConfigAndClient(config, client)
	core, coreErr := coreclient.NewForConfigAndClient(config, client)
	apps, appsErr := appsclient.NewForConfigAndClient(config, client)
	custom, customErr := dynamic.NewForConfigAndClient(config, client)
	if err := errors.Join(networkingErr, coreErr, appsErr, customErr); err != nil {
		return nil, err
	}
	return &Client{
		Config: config, REST: core.RESTClient(),
		Pods: core.Pods(namespace), Claims: core.PersistentVolumeClaims(namespace), Secrets: core.Secrets(namespace), Events: core.Events(namespace),
		Policies: networking.NetworkPolicies(namespace), DaemonSets: apps.DaemonSets(namespace), Snapshots: custom.Resource(SnapshotResource).Namespace(namespace),
	}, nil
}

// IsOpenShift reports whether the cluster has OpenShift's security context constraints.
// Every account may ask that, so a cluster that refuses to say is taken for another kind.
func (c *Client) IsOpenShift(ctx context.Context) (bool, error) {
	groups, err := Call(ctx, "list the cluster's APIs", func(ctx context.Context) (groups metav1.APIGroupList, err error) {
		err = c.REST.Get().AbsPath("/apis").Do(ctx).Into(&groups)
		return groups, err
	})
	if apierrors.IsForbidden(err) {
		return false, nil
	}
	return slices.ContainsFunc(groups.Groups, func(g metav1.APIGroup) bool { return g.Name == "security.openshift.io" }), err
}

// ListPods asks the API server for the pods that match selector.
func (c *Client) ListPods(ctx context.Context, selector string) ([]*corev1.Pod, error) {
	list, err := Call(ctx, "list pods", func(ctx context.Context) (*corev1.PodList, error) {
		return c.Pods.List(ctx, metav1.ListOptions{LabelSelector: selector})
	})
	if err != nil {
		return nil, err
	}
	return pointers(list.Items), nil
}

// ListClaims asks the API server for the volume claims that match selector.
func (c *Client) ListClaims(ctx context.Context, selector string) ([]*corev1.PersistentVolumeClaim, error) {
	list, err := Call(ctx, "list volume claims", func(ctx context.Context) (*corev1.PersistentVolumeClaimList, error) {
		return c.Claims.List(ctx, metav1.ListOptions{LabelSelector: selector})
	})
	if err != nil {
		return nil, err
	}
	return pointers(list.Items), nil
}

func pointers[T any](items []T) []*T {
	all := make([]*T, len(items))
	for i := range items {
		all[i] = &items[i]
	}
	return all
}
