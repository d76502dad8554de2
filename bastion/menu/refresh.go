package menu

import (
	"context"
	"time"

	tea "charm.land/bubbletea/v2"
	"golang.org/x/time/rate"

	"github.com/postern-ssh/postern/bastion/menu/widget"
)

// A busy gateway changes all the time, and every open menu is told. These limit what the
// menus then do by themselves. What a key asks for is never delayed.
const (
	// refreshInterval is the least time between two refreshes of one menu.
	refreshInterval = 200 * time.Millisecond
	// A menu pauses for pauseFactor times as long as its lists took to load, up to maxPause. An admin's lists can be long.
	pauseFactor, maxPause = 9, 10 * time.Second
	// refreshesPerSecond is for all menus together.
	refreshesPerSecond = 100
)

// allRefreshes is shared by the whole process, like the CPU that it protects. Menus are served in the order in which they ask.
var allRefreshes = rate.NewLimiter(refreshesPerSecond, refreshesPerSecond)

func sendRefreshes(ctx context.Context, program *tea.Program, changes <-chan struct{}) {
	for limit := rate.NewLimiter(rate.Every(refreshInterval), 1); limit.Wait(ctx) == nil; {
		if _, open := <-changes; !open || allRefreshes.Wait(ctx) != nil {
			return
		}
		program.Send(widget.Refresh{})
	}
}

// throttle delays the refreshes of one menu.
type throttle struct {
	loading     int // timed loads that are running
	pausedUntil time.Time
	delayed     bool // a refresh is waiting
}

// refresh asks for a reload, now or after the pause.
func (t *throttle) refresh() widget.Request {
	pause := time.Until(t.pausedUntil)
	if t.delayed {
		return nil
	} else if t.loading == 0 && pause <= 0 {
		return widget.Reload{}
	}
	t.delayed = true
	return widget.After(max(pause, refreshInterval), func() widget.Request {
		t.delayed = false
		return t.refresh()
	})
}

// startLoad times a load. Call done once it has had its effect.
func (t *throttle) startLoad() (done func()) {
	began := time.Now()
	t.loading++
	return func() {
		t.loading--
		if until := time.Now().Add(min(pauseFactor*time.Since(began), maxPause)); until.After(t.pausedUntil) {
			t.pausedUntil = until
		}
	}
}
