package workspace

import (
	"context"
	"net"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

// ErrAgentOff is for a workspace whose agent side has not been started.
var ErrAgentOff = fault.New(fault.NotFound, "the workspace's agent side is off; turn it on with `agent start W`")

// agentOf returns r's agent side once it is ready.
func (m *Manager) agentOf(ctx context.Context, r *run) (*run, error) {
	current := func() *run {
		m.mu.Lock()
		defer m.mu.Unlock()
		return r.agent.run
	}
	if agent := current(); agent != nil && agent.life.Err() == nil {
		return agent, nil
	} else if err := r.applyAgent(ctx); err != nil {
		return nil, err
	} else if agent := current(); agent != nil {
		return agent, nil
	}
	return nil, ErrAgentOff
}

// enterAgent is Enter for the agent side. When the lease is released, work that has begun keeps the workspace awake.
func (m *Manager) enterAgent(ctx context.Context, ws store.Workspace, visitor Visitor) (*Lease, error) {
	lease, err := m.Enter(ctx, ws, visitor)
	if err != nil {
		return nil, err
	}
	defer lease.slot.progress.join(visitor.Progress)()
	agent, err := m.agentOf(ctx, lease.run)
	if err != nil {
		lease.Release(time.Now())
		return nil, err
	}
	lease.side = agent
	return lease, nil
}

// watchAgent keeps the workspace awake until its agent has nothing to do.
func (m *Manager) watchAgent(s *slot, r *run) {
	m.mu.Lock()
	defer m.mu.Unlock()
	agent := r.agent.run
	if r.agent.again = true; agent == nil || r.agent.watching || s.run != r {
		return
	}
	r.agent.watching = true
	lease, _ := m.lease(s, r.workspace)
	go func() {
		ctx, cancel := context.WithTimeout(r.life, m.Agent.MaxAwake)
		defer cancel()
		for {
			m.mu.Lock()
			agent, again := r.agent.run, r.agent.again
			r.agent.again, r.agent.watching = false, again && agent != nil && ctx.Err() == nil
			done := !r.agent.watching
			m.mu.Unlock()
			if done {
				lease.Release(time.Now())
				m.Store.Notify()
				return
			}
			_, _ = runTask[protocol.AgentStatus](ctx, m, agent, task{name: protocol.AgentIdleTask})
		}
	}()
}

// dialAgent joins the person side to opencode's server, and to nothing else of the agent side.
func (m *Manager) dialAgent(ctx context.Context, id string) (net.Conn, error) {
	s, r := m.published(id)
	if r == nil {
		return nil, ErrAgentOff
	}
	agent, err := m.agentOf(ctx, r)
	if err != nil {
		return nil, err
	}
	conn, err := m.dial(ctx, agent, protocol.Hello{Session: new(protocol.Session)})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { m.watchAgent(s, r) })
	server, err := Client(ctx, conn).DialContext(ctx, "tcp", protocol.AgentAddress)
	if err != nil {
		return nil, fault.Wrap(err, fault.Unavailable, "opencode is not ready on the agent side; see why with `agent status %s`", r.workspace.Name())
	}
	return server, nil
}
