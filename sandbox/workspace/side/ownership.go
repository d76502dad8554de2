package side

import (
	"context"
	"sync"

	"github.com/postern-ssh/postern/internal/notify"
)

// Ownership says whether this replica owns a sandbox. The owner holds the control links, starts and stops
// the agent side, and decides on sleep. The other replicas are guests, which open links for their own
// sessions. A gateway without replicas owns all its sandboxes. The zero value is a guest's.
type Ownership struct {
	mu    sync.Mutex
	term  context.Context
	taken notify.Notifier
}

// Take makes this replica the owner until term ends. The caller holds the workspace's lock.
func (o *Ownership) Take(term context.Context) {
	o.mu.Lock()
	o.term = term
	o.mu.Unlock()
	o.taken.Notify()
}

// Held reports whether this replica is the owner.
func (o *Ownership) Held() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.term != nil && o.term.Err() == nil
}

// await returns false if ctx ends first.
func (o *Ownership) await(ctx context.Context) bool {
	listening, stop := context.WithCancel(ctx)
	defer stop()
	for taken := o.taken.Listen(listening); !o.Held() && ctx.Err() == nil; {
		<-taken
	}
	return ctx.Err() == nil
}
