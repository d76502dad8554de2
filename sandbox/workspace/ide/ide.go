// Package ide starts and stops the browser IDE in a workspace's sandbox.
package ide

import (
	"context"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/environment/bundle"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
)

const (
	// startTimeout includes the copying of the bundle.
	startTimeout = 15 * time.Minute
	maxNotices   = 200
)

// IDEs is safe for concurrent use.
type IDEs struct {
	Workspaces *workspace.Manager
	// Bundle serves sandboxes whose image has no IDE. It may be empty.
	Bundle bundle.Bundle
	// PortURL is the address of a workspace's ports, with {{port}} for the number.
	PortURL func(id string) string

	states side.Map[state]
}

// state is what the gateway knows of one IDE. The sandbox knows the rest, so that a new gateway can ask.
type state struct {
	lock  *semaphore.Weighted // held for a start or a stop
	ready atomic.Bool         // it has started, and has refused no connection since
	// known is what the sandbox cannot say: a step under way, or why it never began.
	known atomic.Pointer[protocol.IDEStatus]
}

func (i *IDEs) state(person *side.Side) *state {
	return i.states.Get(person, func() *state { return &state{lock: semaphore.NewWeighted(1)} })
}

// Ready reports whether Ensure has nothing to wait for.
func (i *IDEs) Ready(person *side.Side) bool { return i.state(person).ready.Load() }

// Refused notes that the IDE has refused a connection, so that Ensure starts it again.
func (i *IDEs) Refused(person *side.Side) { i.state(person).ready.Store(false) }

// Ensure returns once the IDE answers. One that runs is not disturbed.
func (i *IDEs) Ensure(ctx context.Context, person *side.Side, progress io.Writer) error {
	s := i.state(person)
	if s.ready.Load() {
		return nil
	}
	if s.lock.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer s.lock.Release(1)
	if s.ready.Load() {
		return nil
	}
	err := i.start(ctx, person, func(state protocol.IDEState, step string) {
		s.known.Store(&protocol.IDEStatus{State: state, Reason: step})
		_, _ = progress.Write(events.ProgressLine(step))
	})
	s.ready.Store(err == nil)
	if s.known.Store(nil); err != nil && ctx.Err() == nil {
		s.known.Store(&protocol.IDEStatus{State: protocol.IDEFailed, Reason: fault.Message(err)})
	}
	return err
}

// Status neither wakes the workspace nor keeps it awake. One that sleeps has its IDE off.
func (i *IDEs) Status(ctx context.Context, id string) (protocol.IDEStatus, error) {
	ready, err := i.Workspaces.Find(id)
	if ready == nil {
		return protocol.IDEStatus{State: protocol.IDEOff}, err
	}
	s := i.state(ready.Side)
	if known := s.known.Load(); known != nil {
		return *known, nil
	}
	ctx, cancel := context.WithTimeout(ctx, side.QueryTimeout)
	defer cancel()
	status, err := runTask(ctx, ready.Side, side.Task{Name: protocol.IDEStatusTask})
	if err == nil && status.State != protocol.IDEReady {
		s.ready.Store(false)
	}
	return status, err
}

// Stop waits for a start that is under way, so the caller ends that first.
func (i *IDEs) Stop(ctx context.Context, id string) error {
	ready, err := i.Workspaces.Find(id)
	if ready == nil {
		return err
	}
	s := i.state(ready.Side)
	if s.lock.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	defer s.lock.Release(1)
	s.ready.Store(false)
	s.known.Store(nil)
	ctx, cancel := context.WithTimeout(ctx, side.QueryTimeout)
	defer cancel()
	_, err = runTask(ctx, ready.Side, side.Task{Name: protocol.IDEStopTask})
	return err
}

// runTask returns a status that is bounded, and safe for a terminal.
func runTask(ctx context.Context, person *side.Side, task side.Task) (protocol.IDEStatus, error) {
	status, err := side.Run[protocol.IDEStatus](ctx, person, task)
	if !slices.Contains([]protocol.IDEState{protocol.IDEOff, protocol.IDEPending, protocol.IDEStarting, protocol.IDEReady}, status.State) {
		status.State = protocol.IDEFailed
	}
	status.Reason, status.Notices = plain.Line(plain.Clip(status.Reason, 600)), status.Notices[:min(len(status.Notices), maxNotices)]
	for n, notice := range status.Notices {
		status.Notices[n] = plain.Line(plain.Clip(notice, 600))
	}
	return status, err
}
