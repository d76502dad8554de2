package workspace

import (
	"context"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

// AgentStatus describes a workspace's agent side without waking it. ready is false if that side does not run.
func (m *Manager) AgentStatus(ctx context.Context, id string) (status protocol.AgentStatus, ready bool, err error) {
	r, err := m.ready(id)
	if r == nil {
		return status, false, err
	}
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	agent, problem := m.runningAgent(ctx, r)
	if agent == nil {
		return status, false, problem
	}
	status, err = m.askAgent(ctx, agent, task{name: protocol.AgentStatusTask})
	return status, true, err
}

// runningAgent starts nothing. Without an agent side it returns the problem, if there is one.
func (m *Manager) runningAgent(ctx context.Context, r *run) (*run, error) {
	if r.duty.held() {
		m.mu.Lock()
		defer m.mu.Unlock()
		return r.agent.run, r.agent.problem
	}
	kept, err := m.askKeeper(ctx, keeperQuery{Workspace: r.id})
	if kept == nil {
		return nil, err
	} else if !kept.AgentReady {
		return nil, kept.AgentProblem.Err()
	}
	return m.agentOf(ctx, r)
}

// AskAgent wakes the agent side, waits for its server, and starts job unless that is nil.
func (m *Manager) AskAgent(ctx context.Context, ws store.Workspace, visitor Visitor, job *protocol.AgentJob) (protocol.AgentStatus, error) {
	lease, err := m.enterAgent(ctx, ws, visitor)
	if err != nil {
		return protocol.AgentStatus{}, err
	}
	defer func() { lease.Release(time.Now()) }()
	t := task{name: protocol.AgentReadyTask, retry: true}
	if job != nil {
		job.Command = m.Agent.Command
		t.name, t.input = protocol.AgentRunTask, encode(job)
	}
	status, err := m.askAgent(ctx, lease.side, t)
	if err == nil && status.Problem != "" {
		err = fault.New(fault.Unavailable, "%s", status.Problem)
	}
	return status, err
}

func (m *Manager) askAgent(ctx context.Context, agent *run, t task) (protocol.AgentStatus, error) {
	status, err := runTask[protocol.AgentStatus](ctx, m, agent, t)
	for _, text := range []*string{&status.Problem, &status.Server.State, &status.Server.Problem, &status.Run.State, &status.Run.Task} {
		*text = plain.Line(plain.Clip(*text, 400))
	}
	return status, err
}
