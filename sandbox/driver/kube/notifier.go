package kube

import (
	"sync"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

// notifier wakes those who wait for a change to any object with a certain name. A pod and its claim count as one.
type notifier struct {
	mu      sync.Mutex
	waiters map[string]map[*waiter]bool
}

type waiter struct {
	changed chan struct{}
	// pod is the latest of that name, which is the only record of one that has been deleted.
	pod atomic.Pointer[corev1.Pod]
}

func (n *notifier) subscribe(name string) (w *waiter, unsubscribe func()) {
	name, w = manifest.BaseName(name), &waiter{changed: make(chan struct{}, 1)}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.waiters[name] == nil {
		n.waiters[name] = map[*waiter]bool{}
	}
	n.waiters[name][w] = true
	return w, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		if delete(n.waiters[name], w); len(n.waiters[name]) == 0 {
			delete(n.waiters, name)
		}
	}
}

// notify takes the pod that changed, or nil if it was something else.
func (n *notifier) notify(name string, pod *corev1.Pod) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for w := range n.waiters[manifest.BaseName(name)] {
		if pod != nil {
			w.pod.Store(pod)
		}
		signal(w.changed)
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
