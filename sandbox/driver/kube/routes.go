package kube

import (
	"sync"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

// route is how to connect to one running pod.
type route struct {
	pod      *corev1.Pod
	address  string
	direct   atomic.Bool // by address; otherwise by exec
	needsKey atomic.Bool // as of the last ping
}

// routeTable has the route to each sandbox, from Start until Stop or the deletion of its pod.
type routeTable struct {
	mu   sync.Mutex
	byID map[string]*route
}

// get returns nil if there is none.
func (t *routeTable) get(id string) *route {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byID[id]
}

func (t *routeTable) set(id string, r *route) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byID[id] = r
}

func (t *routeTable) delete(id string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.byID, id)
}

// deleteFor is for a pod that is gone. If another replica deleted it, Stop is never called here.
func (t *routeTable) deleteFor(pod *corev1.Pod) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if id := pod.Labels[manifest.WorkspaceLabel]; t.byID[id] != nil && t.byID[id].pod.UID == pod.UID {
		delete(t.byID, id)
	}
}
