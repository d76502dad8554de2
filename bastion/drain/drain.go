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
	mu    sync.Mutex // guards the rest, and each Seat's busy
	seats map[*Seat]bool
	busy  int
	quiet chan struct{} // nil until the drain begins, and closed when no seat is busy any more
}

// Seat is one session channel or API call.
type Seat struct {
	drain *Drain
	tell  func(notice string)
	busy  bool
}

// Refusal is nil until the drain begins, and then the answer to all that is new.
func (d *Drain) Refusal() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.quiet != nil {
		return workspace.ErrShutdown
	}
	return nil
}

// Join returns a seat that is not busy, or the Refusal. tell may be nil, and may block until its connection ends.
func (d *Drain) Join(tell func(notice string)) (*Seat, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.quiet != nil {
		return nil, workspace.ErrShutdown
	} else if d.seats == nil {
		d.seats = map[*Seat]bool{}
	}
	s := &Seat{drain: d, tell: tell}
	d.seats[s] = true
	return s, nil
}

// SetBusy says whether the seat has work that will end by itself, and so is worth waiting for.
// Like Leave, it does nothing to a nil seat.
func (s *Seat) SetBusy(busy bool) {
	if s == nil {
		return
	}
	d := s.drain
	d.mu.Lock()
	defer d.mu.Unlock()
	over := d.quiet != nil && d.busy == 0
	if over || s.busy == busy || !d.seats[s] {
		return
	}
	if s.busy = busy; busy {
		d.busy++
	} else if d.busy--; d.busy == 0 && d.quiet != nil {
		close(d.quiet)
	}
}

// Leave gives the seat up.
func (s *Seat) Leave() {
	if s == nil {
		return
	}
	s.SetBusy(false)
	s.drain.mu.Lock()
	defer s.drain.mu.Unlock()
	delete(s.drain.seats, s)
}

// Run is called once. It begins the drain, and returns when no seat is busy or
// the timeout has passed, with the number that still are.
func (d *Drain) Run(timeout time.Duration) (unfinished int) {
	d.mu.Lock()
	d.quiet = make(chan struct{})
	if unfinished = d.busy; unfinished == 0 || timeout == 0 {
		d.mu.Unlock()
		return unfinished // the end follows at once, and explains itself
	}
	notice := fmt.Sprintf("postern: the gateway is shutting down, and will end this session within %s", timeout)
	for s := range d.seats {
		if s.tell != nil {
			go s.tell(notice)
		}
	}
	d.mu.Unlock()

	select {
	case <-d.quiet:
	case <-time.After(timeout):
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.busy
}
