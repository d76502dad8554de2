package workspace

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store/peers"
)

// What the managers of several replicas ask each other.
const (
	keeperQuestion    peers.Question[keeperQuery, *keeping] = "keeper"
	keptQuestion      peers.Question[struct{}, []string]    = "kept"
	idleQuestion      peers.Question[string, time.Duration] = "idle"
	interruptQuestion peers.Question[ending, struct{}]      = "interrupt"
	withdrawQuestion  peers.Question[ending, struct{}]      = "withdraw"
	refreshQuestion   peers.Question[string, struct{}]      = "refresh"
)

var errBusy = fault.New(fault.Unavailable, "another replica of the gateway is at work on this workspace; try again in a moment")

type keeperQuery struct {
	Workspace string
	// Login counts as use, so that the keeper cannot decide on sleep before the guest has its lease.
	Login bool
	// ApplyAgent is answered only once the agent side is as the record says.
	ApplyAgent bool
}

type keeping struct {
	Image        string
	AgentReady   bool
	AgentProblem *fault.Sent
}

type ending struct {
	Workspace string
	Cause     *fault.Sent
}

// ServeReplicas sets up the answers to the other replicas. It is called before the store's Peers are joined.
func (m *Manager) ServeReplicas() {
	group := m.Store.Peers
	keeperQuestion.Answer(group, m.answerAsKeeper)
	keptQuestion.Answer(group, func(context.Context, struct{}) []string { return m.kept() })
	idleQuestion.Answer(group, m.answerIdle)
	interruptQuestion.Answer(group, func(_ context.Context, e ending) (done struct{}) {
		m.interrupt(e.Workspace, e.Cause.Err())
		return done
	})
	withdrawQuestion.Answer(group, func(_ context.Context, e ending) (done struct{}) {
		if r := m.endRun(e.Workspace, e.Cause.Err()); r != nil {
			r.workers.Wait()
		}
		return done
	})
	refreshQuestion.Answer(group, func(_ context.Context, id string) (done struct{}) {
		m.refreshOwn(id)
		return done
	})
	feedNews.Hear(group, m.hearFeed)
}

// askKeeper returns nil if no other replica keeps the sandbox.
func (m *Manager) askKeeper(ctx context.Context, query keeperQuery) (*keeping, error) {
	answers, err := keeperQuestion.Ask(ctx, m.Store.Peers, query)
	if i := slices.IndexFunc(answers, func(k *keeping) bool { return k != nil }); i >= 0 {
		return answers[i], nil
	}
	return nil, err
}

func (m *Manager) answerAsKeeper(ctx context.Context, query keeperQuery) *keeping {
	_, r := m.published(query.Workspace)
	if r == nil || !r.duty.held() {
		return nil
	}
	var failure error
	if query.ApplyAgent {
		failure = r.applyAgent(ctx)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if r.life.Err() != nil {
		return nil
	}
	if r.visited.Store(true); query.Login {
		r.lastLive = time.Now()
		m.armIdle(m.slots[r.id], r)
	}
	return &keeping{r.image, r.agent.run != nil, fault.Send(cmp.Or(failure, r.agent.problem))}
}

func (m *Manager) kept() (ids []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for id, s := range m.slots {
		if s.run != nil && s.duty.held() {
			ids = append(ids, id)
		}
	}
	return ids
}

// CatchUp follows the coming or going of a replica, or this one's return, with which anything may have been missed.
func (m *Manager) CatchUp(ctx context.Context) error {
	m.mu.Lock()
	ids := slices.Collect(maps.Keys(m.slots))
	m.mu.Unlock()
	for _, id := range ids {
		// A replica that has gone may have had sessions here, or have been waiting for the agent.
		if s, r := m.published(id); r != nil && r.visited.Load() {
			m.mu.Lock()
			r.lastLive = time.Now()
			m.armIdle(s, r)
			m.mu.Unlock()
			m.watchAgent(s, r)
		}
	}
	err := m.Adopt(ctx)
	m.refreshOwn("")
	return errors.Join(err, m.repeatStatuses())
}

// LetGo ends all runs and leaves their sandboxes, for a replica that has been cut off too long to know what is still allowed.
func (m *Manager) LetGo(cause error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range m.slots {
		if s.run != nil {
			m.withdraw(s, s.run, cause)
		}
	}
}
