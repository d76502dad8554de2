package kube

import (
	"sync"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"
)

// hub wakes those who wait for a change to whatever has a certain name.
type hub struct {
	mu      sync.Mutex
	waiters map[string]map[*waiter]bool
}

type waiter struct {
	changed chan struct{}
	// pod is the latest of that name, which is the only account of one that has been deleted.
	pod atomic.Pointer[corev1.Pod]
}

func (h *hub) join(name string) (w *waiter, leave func()) {
	w = &waiter{changed: make(chan struct{}, 1)}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.waiters[name] == nil {
		h.waiters[name] = map[*waiter]bool{}
	}
	h.waiters[name][w] = true
	return w, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if delete(h.waiters[name], w); len(h.waiters[name]) == 0 {
			delete(h.waiters, name)
		}
	}
}

// wake takes the pod that changed, or nil if it was something else.
func (h *hub) wake(name string, pod *corev1.Pod) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for w := range h.waiters[name] {
		if pod != nil {
			w.pod.Store(pod)
		}
		nudge(w.changed)
	}
}

func nudge(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}
