//go:build linux

package activity

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestWhatCountsAsWork(t *testing.T) {
	const watched, job = 30 * time.Minute, 10 * time.Minute
	for name, c := range map[string]struct {
		use   func(elapsed time.Duration) Usage
		quiet time.Duration
	}{
		"nothing":               {func(time.Duration) Usage { return Usage{} }, watched},
		"a build":               {func(d time.Duration) Usage { return Usage{CPU: d} }, 0},
		"a light job":           {func(d time.Duration) Usage { return Usage{CPU: d / 15} }, 0},
		"a build that ended":    {func(d time.Duration) Usage { return Usage{CPU: min(d, job)} }, watched - job},
		"a slow download":       {func(d time.Duration) Usage { return Usage{Bytes: d.Milliseconds()} }, 0},
		"a starved job":         {func(d time.Duration) Usage { return Usage{CPU: d / 100, Running: []int{7}} }, 0},
		"a watcher that polls":  {func(d time.Duration) Usage { return Usage{CPU: d / 50, Running: []int{int(d)}} }, watched},
		"HTTPS each 30 seconds": {func(d time.Duration) Usage { return Usage{Bytes: int64(d/(30*time.Second)) * 8000} }, watched},
	} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			m := NewMonitor(func() Usage { return c.use(time.Since(start)) })
			m.SetIdleTimeout(watched)
			time.Sleep(watched)
			if got := m.Quiet(); got != c.quiet {
				t.Errorf("%s: quiet for %s, want %s", name, got, c.quiet)
			}
		})
	}
}

func TestWorkIsSeenBeforeItsPeriodEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		m := NewMonitor(func() Usage { return Usage{CPU: min(time.Since(start), 200*time.Millisecond)} })
		m.SetIdleTimeout(4 * time.Second)
		for _, want := range []time.Duration{0, 500 * time.Millisecond} { // and it counts only once
			time.Sleep(500 * time.Millisecond)
			if got := m.Quiet(); got != want {
				t.Errorf("quiet for %s, want %s", got, want)
			}
		}
	})
}
