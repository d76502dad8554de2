package agent

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/contexts"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// An agent side that ends by itself, or does not start, is tried again after pauses that double between these.
const minPause, maxPause = 2 * time.Second, 5 * time.Minute

// runner keeps one sandbox's agent side as the workspace's record says. Its goroutine makes every call to
// the driver about that side, so they never overlap. On a guest it only follows what the owner has done.
type runner struct {
	agents   *Agents
	person   *workspace.Sandbox
	requests chan chan<- error

	// Only run's goroutine uses these.
	retry <-chan time.Time
	pause time.Duration

	mu       sync.Mutex
	running  *side.Side // nil unless it is ready
	problem  error      // why it is not
	watching bool       // a lease is held until the agent is idle
	newWork  bool       // since that began
}

// run lasts as long as the person side. If starting is set, the agent side is started at once.
func (r *runner) run(starting *workspace.Lease) {
	r.pause = minPause
	if starting != nil {
		_ = r.reconcile()
		starting.Release(time.Time{})
	}
	for {
		var ended <-chan struct{}
		running, _ := r.current()
		if running != nil {
			ended = running.Life.Done()
		}
		select {
		case <-r.person.Life.Done():
			_ = r.stop(nil)
			return
		case answer := <-r.requests:
			r.pause = minPause
			answer <- r.reconcile()
		case <-r.retry:
			_ = r.reconcile()
		case <-ended:
			if cause := context.Cause(running.Life); r.person.Life.Err() == nil {
				_ = r.stop(cause)
				r.set(nil, cause)
			}
		}
	}
}

// apply returns once the agent side is as the record says.
func (r *runner) apply(ctx context.Context) error {
	ctx, cancel := contexts.Either(ctx, r.person.Life)
	defer cancel()
	answer := make(chan error, 1)
	select {
	case r.requests <- answer:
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

func (r *runner) reconcile() error {
	ws, err := r.agents.Workspaces.Store.Workspace(r.person.Workspace.ID)
	if err == nil && !ws.Agent {
		err = r.stop(fault.New(fault.Unavailable, "the agent side was stopped; `agent start %s` brings it back", ws.Ref()))
		r.set(nil, nil)
	}
	if err == nil && !r.person.Ownership.Held() {
		state, askErr := r.agents.AskOwner(r.person.Life, ws.ID, true)
		if state == nil {
			return cmp.Or(askErr, workspace.ErrBusy)
		}
		if !state.Ready {
			return state.Problem // none if the side was stopped meanwhile
		}
		err = state.Problem
	}
	if running, _ := r.current(); err != nil || !ws.Agent || running != nil {
		return err
	}
	return r.start(ws)
}

func (r *runner) start(ws store.Workspace) error {
	m, person := r.agents.Workspaces, r.person
	spec := side.Spec{Workspace: ws, Name: store.AgentSide, Image: person.Image, Ownership: person.Ownership}
	started, err := m.Launcher.Start(person.Life, person.Life, spec, m.Events.Progress(ws.ID).Line)
	if !person.Ownership.Held() && r.stoppedMeanwhile() {
		if started != nil {
			started.Close(ErrOff)
		}
		return nil
	}
	if err != nil {
		_ = r.stop(err)
	}
	if r.set(started, err); err == nil && person.Ownership.Held() {
		m.Setup.ApplyIdentity(started)
		r.keepAwake() // an earlier gateway may have left it at work
	}
	return err
}

// stoppedMeanwhile follows a guest's start, which is meant to adopt the owner's container. If the owner has just
// stopped that, the driver has made a new one, so the owner is asked to stop it again. A later stop finds it by itself.
func (r *runner) stoppedMeanwhile() bool {
	ws, err := r.agents.Workspaces.Store.Workspace(r.person.Workspace.ID)
	if err == nil && ws.Agent {
		return false
	}
	// The guest may have let go of the sandbox by now.
	ctx, cancel := context.WithTimeout(r.agents.Workspaces.Life, side.StopTimeout)
	defer cancel()
	_, _ = r.agents.AskOwner(ctx, r.person.Workspace.ID, true) // without an owner, the next one does it
	return err == nil
}

func (r *runner) stop(cause error) error {
	if running, _ := r.current(); running != nil {
		running.AnnounceStop()
		running.Close(cause)
	}
	if r.person.Life.Err() != nil || !r.person.Ownership.Held() {
		return nil // it stays for the next gateway or the owner, or ends with the person side
	}
	return r.agents.Workspaces.Launcher.Stop(sandbox.AgentID(r.person.Workspace.ID))
}

// set records the outcome of a start or a stop. The owner tries again after a problem.
func (r *runner) set(running *side.Side, problem error) {
	m := r.agents.Workspaces
	if !r.person.Ownership.Held() {
		problem = nil
	}
	r.mu.Lock()
	r.running, r.problem = running, problem
	r.mu.Unlock()
	if r.retry = nil; problem != nil {
		r.retry, r.pause = time.After(r.pause), min(2*r.pause, maxPause)
		m.Events.Report(r.person.Workspace.ID, "the agent side: "+fault.Message(problem))
	}
	m.Store.Notify()
}

func (r *runner) current() (running *side.Side, problem error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.running, r.problem
}

func (r *runner) keepAwake() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.newWork = true; r.running == nil || r.watching {
		return
	}
	lease := r.person.Lease()
	if r.watching = lease != nil; !r.watching {
		return
	}
	go func() {
		ctx, cancel := context.WithTimeout(r.person.Life, r.agents.MaxAwake)
		defer cancel()
		for running := r.nextWatch(ctx); running != nil; running = r.nextWatch(ctx) {
			_, _ = side.Run[protocol.AgentStatus](ctx, running, side.Task{Name: protocol.AgentIdleTask})
		}
		lease.Release(time.Now())
		r.agents.Workspaces.Store.Notify()
	}()
}

// nextWatch returns the side to wait for, or nil if there has been no new work.
func (r *runner) nextWatch(ctx context.Context) *side.Side {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watching, r.newWork = r.newWork && r.running != nil && ctx.Err() == nil, false
	if !r.watching {
		return nil
	}
	return r.running
}
