package agent

import (
	"context"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// Status describes a workspace's agent side without waking it. ready is false if that side does not run.
func (a *Agents) Status(ctx context.Context, id string) (status protocol.AgentStatus, ready bool, err error) {
	person, err := a.Workspaces.Find(id)
	if person == nil {
		return status, false, err
	}
	ctx, cancel := context.WithTimeout(ctx, side.QueryTimeout)
	defer cancel()
	running, problem := a.running(ctx, person)
	if running == nil {
		return status, false, problem
	}
	status, err = runTask(ctx, running, side.Task{Name: protocol.AgentStatusTask})
	return status, true, err
}

// running starts nothing. Without an agent side it returns the problem, if there is one.
func (a *Agents) running(ctx context.Context, person *workspace.Sandbox) (*side.Side, error) {
	if person.Ownership.Held() {
		return a.runner(person).current()
	}
	state, err := a.AskOwner(ctx, person.Workspace.ID, false)
	if state == nil {
		return nil, err
	} else if !state.Ready {
		return nil, state.Problem
	}
	return a.Side(ctx, person)
}

// Run wakes the agent side, waits for its server, and starts job unless that is nil.
func (a *Agents) Run(ctx context.Context, ws store.Workspace, visitor workspace.Visitor, job *protocol.AgentJob) (protocol.AgentStatus, error) {
	lease, err := a.Enter(ctx, ws, visitor)
	if err != nil {
		return protocol.AgentStatus{}, err
	}
	defer func() { lease.Release(time.Now()) }()
	task := side.Task{Name: protocol.AgentReadyTask, Retry: true}
	if job != nil {
		job.Command = a.Command
		task.Name, task.Input = protocol.AgentRunTask, side.JSON(job)
	}
	status, err := runTask(ctx, lease.Side, task)
	if err == nil && status.Problem != "" {
		err = fault.New(fault.Unavailable, "%s", status.Problem)
	}
	return status, err
}

// runTask returns a status that is safe for a terminal.
func runTask(ctx context.Context, running *side.Side, task side.Task) (protocol.AgentStatus, error) {
	status, err := side.Run[protocol.AgentStatus](ctx, running, task)
	for _, text := range []*string{&status.Problem, &status.Server.State, &status.Server.Problem, &status.Run.State, &status.Run.Task} {
		*text = plain.Line(plain.Clip(*text, 400))
	}
	return status, err
}
