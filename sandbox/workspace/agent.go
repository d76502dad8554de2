package workspace

import (
	"cmp"
	"context"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/store"
)

// An agent side that ends by itself, or does not start, is tried again after pauses that double between these.
const minAgentPause, maxAgentPause = 2 * time.Second, 5 * time.Minute

// AgentConfig is what the operator says about every agent side.
type AgentConfig struct {
	// Command does the work in place of opencode, with the prompt on stdin.
	Command string
	// Shared is an opencode configuration for all.
	Shared string
	// MaxAwake bounds how long one stretch of work keeps a workspace awake.
	MaxAwake time.Duration
}

// agentSide is how a person side's run keeps its agent side.
type agentSide struct {
	asks chan chan<- error // to keepAgent, which answers once the side is as the record says

	// Guarded by Manager.mu.
	run      *run  // nil unless it is ready
	problem  error // why it is not
	watching bool  // a lease is held until the agent is idle
	again    bool  // there has been new work since that began
}

// keepAgent makes every call to the driver about r's agent side while r lives, so they never overlap.
// On a guest it only follows what the keeper has done.
func (m *Manager) keepAgent(s *slot, r *run, lease *Lease) {
	var agent *run
	var retry <-chan time.Time
	pause := minAgentPause
	set := func(ready *run, problem error) {
		if !r.duty.held() {
			problem = nil
		}
		m.mu.Lock()
		agent, r.agent.run, r.agent.problem = ready, ready, problem
		m.mu.Unlock()
		if retry = nil; problem != nil {
			retry, pause = time.After(pause), min(2*pause, maxAgentPause)
			m.logs.say(s.id, "the agent side: "+fault.Message(problem))
		}
		m.Store.Notify()
	}
	stop := func(cause error) error {
		if agent != nil {
			agent.close(cause)
		}
		if r.life.Err() != nil || !r.duty.held() {
			return nil // it stays for the next run or the keeper, or ends with the person side
		}
		return m.stopAgent(s.id)
	}
	reconcile := func() error {
		ws, err := m.record(s.id)
		if err == nil && !ws.Agent {
			err = stop(fault.New(fault.Unavailable, "the agent side was stopped; `agent start %s` brings it back", ws.Name()))
			set(nil, nil)
		}
		if err == nil && !r.duty.held() {
			err = m.applyAgentAtKeeper(r)
		}
		switch {
		case err != nil || !ws.Agent:
		case agent == nil:
			var started *run
			if started, err = m.startSide(r.life, r.life, ws, store.AgentSide, r.image, s.progress.say); err != nil {
				_ = stop(err)
			}
			if set(started, err); err == nil && r.duty.held() {
				m.prepareAgent(started)
				m.watchAgent(s, r) // an earlier gateway may have left it at work
			}
		}
		return err
	}

	if lease != nil {
		_ = reconcile()
		lease.Release(time.Time{})
	}
	for {
		var ended <-chan struct{}
		if agent != nil {
			ended = agent.life.Done()
		}
		select {
		case <-r.life.Done():
			_ = stop(nil)
			return
		case answer := <-r.agent.asks:
			pause = minAgentPause
			answer <- reconcile()
		case <-retry:
			_ = reconcile()
		case <-ended:
			if cause := context.Cause(agent.life); r.life.Err() == nil {
				_ = stop(cause)
				set(nil, cause)
			}
		}
	}
}

func (m *Manager) stopAgent(id string) error {
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	return m.Driver.Stop(ctx, sandbox.AgentID(id))
}

// ApplyAgent starts or stops a ready workspace's agent side, as its record now says.
func (m *Manager) ApplyAgent(ctx context.Context, id string) error {
	r, err := m.ready(id)
	if r == nil {
		return err
	}
	return r.applyAgent(ctx)
}

func (m *Manager) applyAgentAtKeeper(r *run) error {
	kept, err := m.askKeeper(r.life, keeperQuery{Workspace: r.id, ApplyAgent: true})
	if kept == nil {
		return cmp.Or(err, errBusy)
	}
	return kept.AgentProblem.Err()
}

func (r *run) applyAgent(ctx context.Context) error {
	ctx, cancel := either(ctx, r.life)
	defer cancel()
	answer := make(chan error, 1)
	select {
	case r.agent.asks <- answer:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	select {
	case err := <-answer:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
