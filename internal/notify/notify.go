// Package notify tells any number of listeners that something has changed, without ever waiting for one.
package notify

import (
	"context"
	"sync"
)

// Notifier is safe for concurrent use, and its zero value is ready.
type Notifier struct {
	mu        sync.Mutex
	listeners map[chan struct{}]bool
}

// Notify signals every listener that has no signal pending.
func (n *Notifier) Notify() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for listener := range n.listeners {
		select {
		case listener <- struct{}{}:
		default:
		}
	}
}

// Listen returns a channel that is closed when ctx ends. Notifications that come faster than it is read count as one.
func (n *Notifier) Listen(ctx context.Context) <-chan struct{} {
	listener := make(chan struct{}, 1)
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listeners == nil {
		n.listeners = map[chan struct{}]bool{}
	}
	n.listeners[listener] = true
	context.AfterFunc(ctx, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.listeners, listener)
		close(listener)
	})
	return listener
}
