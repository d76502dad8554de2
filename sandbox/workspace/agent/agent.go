// Package agent keeps a workspace's agent side running beside its person side, and gives it work.
package agent

import (
	"cmp"
	"context"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// ErrOff is for a workspace whose agent side has not been started.
var ErrOff = fault.New(fault.NotFound, "the workspace's agent side is off; turn it on with `agent start W`")

// Config is what the operator says about every agent side.
type Config struct {
	// Command does the work in place of opencode, with the prompt on stdin.
	Command string
	// Shared is an opencode configuration for all.
	Shared string
	// MaxAwake bounds how long one stretch of work keeps a workspace awake.
	MaxAwake time.Duration
}

// State is what a sandbox's owner knows of its agent side.
type State struct {
	Ready   bool
	Problem error
}

// Agents implements workspace.Hooks.
type Agents struct {
	Config
	Workspaces *workspace.Manager
	// AskOwner returns nil if no other replica owns the sandbox. With apply, the owner does Apply first.
	AskOwner func(ctx context.Context, id string, apply bool) (*State, error)

	runners side.Map[runner]
}

func (a *Agents) runner(person *workspace.Sandbox) *runner {
	return a.runners.Get(person.Side, func() *runner {
		return &runner{agents: a, person: person, requests: make(chan chan<- error)}
	})
}

// Ready starts the agent side in the background, if the workspace has one.
func (a *Agents) Ready(person *workspace.Sandbox) {
	var starting *workspace.Lease // a slow agent side must not find the workspace asleep
	if person.Workspace.Agent && person.Ownership.Held() {
		starting = person.Lease()
	}
	r := a.runner(person)
	person.Workers.Go(func() { r.run(starting) })
}

// Promoted takes over the agent side from the last owner.
func (a *Agents) Promoted(person *workspace.Sandbox) {
	_ = a.runner(person).apply(person.Life) // a failure is shown as the side's problem, and tried again
	a.KeepAwake(person)
}

// Apply starts or stops a ready workspace's agent side, as its record now says.
func (a *Agents) Apply(ctx context.Context, id string) error {
	person, err := a.Workspaces.Find(id)
	if person == nil {
		return err
	}
	return a.runner(person).apply(ctx)
}

// State answers another replica's AskOwner.
func (a *Agents) State(ctx context.Context, person *workspace.Sandbox, apply bool) State {
	r := a.runner(person)
	var failure error
	if apply {
		failure = r.apply(ctx)
	}
	running, problem := r.current()
	return State{running != nil, cmp.Or(failure, problem)}
}

// Side returns a sandbox's agent side once that is ready.
func (a *Agents) Side(ctx context.Context, person *workspace.Sandbox) (*side.Side, error) {
	r := a.runner(person)
	if running, _ := r.current(); running != nil && running.Life.Err() == nil {
		return running, nil
	} else if err := r.apply(ctx); err != nil {
		return nil, err
	} else if running, _ := r.current(); running != nil {
		return running, nil
	}
	return nil, ErrOff
}

// Enter is the workspace.EnterFunc for the agent side. When the lease is released, work that has begun keeps the workspace awake.
func (a *Agents) Enter(ctx context.Context, ws store.Workspace, visitor workspace.Visitor) (*workspace.Lease, error) {
	lease, err := a.Workspaces.Enter(ctx, ws, visitor)
	if err != nil {
		return nil, err
	}
	defer a.Workspaces.Events.FollowProgress(ws.ID, visitor.Progress)()
	running, err := a.Side(ctx, lease.Sandbox)
	if err != nil {
		lease.Release(time.Now())
		return nil, err
	}
	lease.Side, lease.BeforeRelease = running, func() { a.KeepAwake(lease.Sandbox) }
	return lease, nil
}

// KeepAwake keeps the workspace awake until its agent has nothing to do.
func (a *Agents) KeepAwake(person *workspace.Sandbox) { a.runner(person).keepAwake() }
