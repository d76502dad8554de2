package workspace

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// minJobCheck keeps a tiny idle timeout from asking a busy sandbox without pause.
const minJobCheck = time.Second

// sleepIfIdle asks the supervisor only now, so that a gateway that has just adopted it knows as much as the last one.
// Its word counts for no longer than KeepAwake, and a job's end is followed by a whole idle timeout.
func (m *Manager) sleepIfIdle(s *slot, r *run) {
	terminals, _ := m.terminals(r.life, r) // a supervisor that cannot answer has no say
	hasJob := slices.ContainsFunc(terminals, func(t protocol.Terminal) bool { return t.KeepsAwake(m.KeepAwake) })
	elsewhere := m.lastLiveElsewhere(r)
	m.mu.Lock()
	defer m.mu.Unlock()
	if elsewhere.After(r.lastLive) {
		if r.lastLive = elsewhere; time.Since(elsewhere) < m.IdleTimeout {
			m.armIdle(s, r)
			return
		}
	}
	idle := time.Since(r.lastLive)
	if r.leases > 0 || idle < m.IdleTimeout || s.run != r || !r.duty.held() {
		return
	}
	hadJob := r.hadJob
	if r.hadJob = hasJob; (hasJob || hadJob) && idle < m.KeepAwake {
		r.idle.Reset(min(max(m.IdleTimeout, minJobCheck), m.KeepAwake-idle))
		return
	}
	m.withdraw(s, r, errIdle)
}

// answerIdle says for how long this replica has not used a sandbox. If that is long enough for sleep it
// also lets go, so that a login from now on has to ask the keeper first.
func (m *Manager) answerIdle(_ context.Context, id string) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.slots[id]
	switch {
	case s == nil || s.run == nil:
		return math.MaxInt64
	case s.run.leases > 0:
		return 0
	}
	idle := time.Since(s.run.lastLive)
	if m.IdleTimeout > 0 && idle >= m.IdleTimeout {
		m.withdraw(s, s.run, errIdle)
	}
	return idle
}

// lastLiveElsewhere is now if the others cannot be asked.
func (m *Manager) lastLiveElsewhere(r *run) time.Time {
	idle, err := idleQuestion.Ask(r.life, m.Store.Peers, r.id)
	if err != nil {
		return time.Now()
	} else if len(idle) == 0 {
		return time.Time{}
	}
	return time.Now().Add(-slices.Min(idle))
}
