//go:build linux

// Package activity tells real work in a sandbox from programs that only wait or poll.
package activity

import (
	"slices"
	"sync"
	"time"
)

// Use is measured over periods of half the idle timeout, within these bounds. A period has work if it reaches either rate.
const (
	minPeriod, maxPeriod = time.Second, time.Minute
	workPercent          = 5   // of one processor
	workBytesPerSecond   = 512 // through the gate
)

// Usage is what the sandbox's processes have used so far.
type Usage struct {
	CPU   time.Duration
	Bytes int64
	// Running are the processes that want a processor or the disk at this moment.
	Running []int
}

// A Monitor knows when the sandbox last did real work.
type Monitor struct {
	read func() Usage

	mu     sync.Mutex
	period time.Duration
	timer  *time.Timer
	began  time.Time // the present period
	before Usage     // at that time
	worked time.Time
}

// NewMonitor measures for as long as the process lives.
func NewMonitor(read func() Usage) *Monitor {
	m := &Monitor{read: read, period: maxPeriod, began: time.Now(), worked: time.Now()}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.timer = time.AfterFunc(m.period, func() { m.Quiet() })
	return m
}

// SetIdleTimeout takes zero for a gateway that has none, or does not say.
func (m *Monitor) SetIdleTimeout(timeout time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.period = maxPeriod; timeout > 0 {
		m.period = min(max(timeout/2, minPeriod), maxPeriod)
	}
	m.timer.Reset(time.Until(m.began.Add(m.period)))
}

// Quiet returns the time since the last work. A period ends early once it has enough of that.
func (m *Monitor) Quiet() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	usage, now := m.read(), time.Now()
	span, over := max(now.Sub(m.began), m.period), now.Sub(m.began) >= m.period
	working := usage.CPU-m.before.CPU >= span*workPercent/100 ||
		float64(usage.Bytes-m.before.Bytes) >= span.Seconds()*workBytesPerSecond ||
		// On a crowded machine or a slow disk, a job can get less time than that.
		over && slices.ContainsFunc(usage.Running, func(pid int) bool { return slices.Contains(m.before.Running, pid) })
	if working {
		m.worked = now
	}
	if working || over {
		m.began, m.before = now, usage
		m.timer.Reset(m.period)
	}
	return now.Sub(m.worked)
}
