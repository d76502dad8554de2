//go:build linux

package supervisor

import (
	"slices"
	"sync"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// firstLinkTimeout is the least time that the gateway that started the sandbox gets to connect.
const firstLinkTimeout = time.Minute

// An orphanTimer ends a sandbox that has had no link for too long.
type orphanTimer struct {
	terminals func() []protocol.Terminal
	quiet     func() time.Duration // since the last work

	mu        sync.Mutex
	links     int
	timeout   time.Duration // zero means never
	keepAwake time.Duration
	timer     *time.Timer // runs while links is zero
	left      time.Time   // when the last link ended
}

func newOrphanTimer(timeout time.Duration, terminals func() []protocol.Terminal, quiet func() time.Duration, expire func()) *orphanTimer {
	o := &orphanTimer{terminals: terminals, quiet: quiet, timeout: timeout}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.timer = time.AfterFunc(firstLinkTimeout, func() {
		if !o.postpone() {
			expire()
		}
	})
	o.restart(firstLinkTimeout)
	return o
}

func (o *orphanTimer) configure(timeout, keepAwake time.Duration) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.timeout, o.keepAwake = timeout, keepAwake
}

func (o *orphanTimer) addLink() (remove func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.links++
	o.timer.Stop()
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		if o.links--; o.links == 0 {
			o.left = time.Now()
			o.restart(0)
		}
	}
}

// restart is called with mu held.
func (o *orphanTimer) restart(atLeast time.Duration) {
	if o.timeout == 0 {
		o.timer.Stop()
		return
	}
	o.timer.Reset(max(o.timeout, atLeast))
}

// postpone is called at the timeout. It gives work, and a named terminal's job, the time that the gateway would give them.
func (o *orphanTimer) postpone() bool {
	terminals, quiet := o.terminals(), o.quiet()
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.links > 0 {
		return true
	}
	if quiet < o.timeout && time.Since(o.left) < o.keepAwake {
		o.timer.Reset(max(o.timeout-quiet, time.Second))
		return true
	}
	busy := slices.ContainsFunc(terminals, func(t protocol.Terminal) bool { return t.KeepsAwake(o.keepAwake) })
	if busy {
		o.restart(time.Second)
	}
	return busy
}
