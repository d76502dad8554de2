package kube

import (
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
)

// caches are the driver's copies of the namespace, and the signals that they have changed.
type caches struct {
	pods     *kubeapi.Cache[*corev1.Pod]                   // ours, by workspaceKey
	claims   *kubeapi.Cache[*corev1.PersistentVolumeClaim] // ours, by workspaceKey
	events   *kubeapi.Cache[*corev1.Event]                 // all, by the UID of their object
	policies *kubeapi.Cache[*networkingv1.NetworkPolicy]   // all

	changes       notifier
	policyChanged chan struct{} // wakes the reconciler
	poolChanged   chan struct{} // wakes the poolController
}

// poolKey is the workspaceKey of pool entries. It is no workspace's id.
const poolKey = manifest.PoolLabel

func workspaceKey[T metav1.Object](object T) string {
	if manifest.InPool(object) {
		return poolKey
	}
	return object.GetLabels()[manifest.WorkspaceLabel]
}

// newCaches calls podGone for each pod that has been deleted.
func newCaches(api *kubeapi.Client, namespace string, names manifest.Names, podGone func(*corev1.Pod)) *caches {
	c := &caches{changes: notifier{waiters: map[string]map[*waiter]bool{}}, policyChanged: make(chan struct{}, 1), poolChanged: make(chan struct{}, 1)}
	// This goes by the name, since an entry that is taken loses its label.
	notifyPool := func(object metav1.Object) {
		if names.FromPool(object) {
			signal(c.poolChanged)
		}
	}
	c.pods = kubeapi.NewCache(api.Pods, kubeapi.Watch[*corev1.Pod]{
		Namespace: namespace, Resource: "pods", Example: new(corev1.Pod), Selector: names.Selector(), Key: workspaceKey[*corev1.Pod],
		Changed: func(pod *corev1.Pod) {
			c.changes.notify(pod.Name, pod)
			if owner := metav1.GetControllerOf(pod); owner != nil {
				c.changes.notify(owner.Name, nil)
			}
			if now, ok := c.pods.Get(pod.Name); !ok || now.UID != pod.UID {
				podGone(pod)
			}
			notifyPool(pod)
		},
	})
	c.claims = kubeapi.NewCache(api.Claims, kubeapi.Watch[*corev1.PersistentVolumeClaim]{
		Namespace: namespace, Resource: "persistentvolumeclaims", Example: new(corev1.PersistentVolumeClaim), Selector: names.Selector(), Key: workspaceKey[*corev1.PersistentVolumeClaim],
		Changed: func(claim *corev1.PersistentVolumeClaim) {
			c.changes.notify(claim.Name, nil)
			notifyPool(claim)
		},
	})
	c.events = kubeapi.NewCache(api.Events, kubeapi.Watch[*corev1.Event]{
		Namespace: namespace, Resource: "events", Example: new(corev1.Event),
		Key:     func(event *corev1.Event) string { return string(event.InvolvedObject.UID) },
		Changed: func(event *corev1.Event) { c.changes.notify(event.InvolvedObject.Name, nil) },
	})
	c.policies = kubeapi.NewCache(api.Policies, kubeapi.Watch[*networkingv1.NetworkPolicy]{
		Namespace: namespace, Resource: "networkpolicies", Example: new(networkingv1.NetworkPolicy),
		Changed: func(*networkingv1.NetworkPolicy) { signal(c.policyChanged) },
	})
	return c
}

func (c *caches) all() kubeapi.Caches { return kubeapi.Caches{c.pods, c.claims, c.events, c.policies} }

func (c *caches) eventsAbout(object metav1.Object) []*corev1.Event {
	return c.events.ByKey(string(object.GetUID()))
}

// startup collects what is known about a pod that is starting.
func (c *caches) startup(pod *corev1.Pod) podstatus.Startup {
	s := podstatus.Startup{Pod: pod, Events: c.eventsAbout(pod)}
	if claim, ok := c.claims.Get(manifest.BaseName(pod.Name)); ok && claim.Status.Phase == corev1.ClaimPending {
		s.PendingClaim, s.Events = claim, append(s.Events, c.eventsAbout(claim)...)
	}
	podstatus.SortEvents(s.Events)
	return s
}
