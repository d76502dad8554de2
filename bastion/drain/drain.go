// Package drain lets commands and copies finish before the gateway stops.
package drain

import (
	"fmt"
	"sync"
	"time"

	"github.com/postern-ssh/postern/sandbox/workspace"
)

// Drain knows every session channel and API call. Its zero value is ready for use.
type Drain struct {
	mu         sync.Mutex // guards the rest, and each Activity's busy
	activities map[*Activity]bool
	busy       int
	idle       chan struct{} // nil until the drain begins, and closed when no activity is busy any more
}

// Activity is one session channel or API call.
type Activity struct {
	drain  *Drain
	notify func(notice string)
	busy   bool
}

// Err is nil until the drain begins. After that it is the error for every new session and call.
func (d *Drain) Err() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.idle != nil {
		return workspace.ErrShutdown
	}
	return nil
}

// Join registers an activity that is not busy, or returns Err. notify may be nil, and may block until its connection ends.
func (d *Drain) Join(notify func(notice string)) (*Activity, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.idle != nil {
		return nil, workspace.ErrShutdown
	} else if d.activities == nil {
		d.activities = map[*Activity]bool{}
	}
	a := &Activity{drain: d, notify: notify}
	d.activities[a] = true
	return a, nil
}

// SetBusy says whether the activity has work that will end by itself, and so is worth waiting for.
// Like Leave, it does nothing to a nil activity.
func (a *Activity) SetBusy(busy bool) {
	if a == nil {
		return
	}
	d := a.drain
	d.mu.Lock()
	defer d.mu.Unlock()
	over := d.idle != nil && d.busy == 0
	if over || a.busy == busy || !d.activities[a] {
		return
	}
	if a.busy = busy; busy {
		d.busy++
	} else if d.busy--; d.busy == 0 && d.idle != nil {
		close(d.idle)
	}
}

// Leave ends the activity.
func (a *Activity) Leave() {
	if a == nil {
		return
	}
	a.SetBusy(false)
	a.drain.mu.Lock()
	defer a.drain.mu.Unlock()
	delete(a.drain.activities, a)
}

// Run is called once. It begins the drain, and returns when no activity is busy or
// the timeout has passed, with the number that still are.
func (d *Drain) Run(timeout time.Duration) (unfinished int) {
	d.mu.Lock()
	d.idle = make(chan struct{})
	if unfinished = d.busy; unfinished == 0 || timeout == 0 {
		d.mu.Unlock()
		return unfinished // the end follows at once, and explains itself
	}
	notice := fmt.Sprintf("postern: the gateway is shutting down, and will end this session within %s", timeout)
	for a := range d.activities {
		if a.notify != nil {
			go a.notify(notice)
		}
	}
	d.mu.Unlock()

	select {
	case <-d.idle:
	case <-time.After(timeout):
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.busy
}
