package workspace

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/workspace/oplock"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// This file is a workspace's state machine. The state is the phase in its record, and each
// transition is a method of operation:
//
//	from                  transition   to
//	none, sleeping, error wake         provisioning, then ready or error; none if a new one's clone fails
//	ready                 sleep        sleeping, or error if the sandbox crashed
//	any                   erase        deleting, then none
//	any, after a restart  adopt        ready if a finished sandbox still runs; else sleep or erase
//
// A ready workspace has a Sandbox on the replica that owns it. With several replicas, join
// gives another one a Sandbox as a guest, and promote makes a guest the owner. Neither changes the phase.

// operation is the right to make transitions: the workspace's lock, held from begin to end.
type operation struct {
	m     *Manager
	id    string
	state *state
	lock  *oplock.Lock
}

// enter returns a lease on a workspace that has no Sandbox on this replica.
func (op *operation) enter(v visit) (*Lease, error) {
	ctx, done := op.state.beginWake(op.m.Life, op.lock.Term())
	defer done()
	ready, err := op.join(ctx, true)
	if ready == nil && err == nil {
		began := time.Now()
		ready, err = op.wake(ctx, v)
		op.m.Woke(!v.ws.Cloned, time.Since(began), err)
	}
	if err != nil {
		return nil, err
	}
	defer op.publish(ready) // after the lease, so that it is never idle in between
	if !ready.Workspace.Same(v.ws) {
		return nil, errCollision
	}
	return ready.firstLease(), nil
}

// wake leaves the workspace ready, or else without a sandbox.
func (op *operation) wake(ctx context.Context, v visit) (*Sandbox, error) {
	m, began := op.m, time.Now()
	ws, err := m.records.claim(v.ws, v.source != nil)
	if err != nil {
		return nil, err
	}
	op.state.forgetSandbox()
	progress := m.Events.Progress(op.id)
	madeVolume := false
	if ws.Cloned {
		progress.Line("waking " + ws.Name())
	} else {
		progress.Line("creating " + ws.Name())
		madeVolume, err = v.createVolume(ctx, m.Launcher.Driver, ws)
	}
	var person *side.Side
	if err == nil {
		person, err = m.Setup.Start(ctx, ws, op.own(), progress.Line)
	}
	// Only a volume that this very wake made is known to hold nobody's work.
	discard := err != nil && madeVolume && v.source != nil
	if err == nil && !ws.Cloned {
		err = v.fill(ctx, m.Setup, person, progress)
		if discard = err != nil && madeVolume; err == nil {
			err = op.change(func(ws *store.Workspace) { ws.Cloned, ws.Restoring = true, false })
		}
	}
	if err == nil {
		person, err = m.Setup.Apply(ctx, person, v.Agent, progress)
	}
	if err == nil {
		err = op.change(func(ws *store.Workspace) { ws.Phase, ws.LastUsed = store.Ready, store.Now() })
	}
	if err == nil {
		m.Log.Info("workspace ready", "workspace", ws.ID, "user", ws.Owner, "created", !ws.Cloned, "took", time.Since(began))
		ready := m.newSandbox(person)
		ready.source = v.source
		return ready, nil
	}

	reason := err
	if ctx.Err() != nil {
		err, reason = context.Cause(ctx), nil
	}
	m.Events.Report(ws.ID, fault.Message(err))
	m.Log.Warn("workspace did not start", "workspace", ws.ID, "user", ws.Owner, "error", err)
	if person != nil {
		person.Close(err)
	}
	switch {
	case op.lock.Lost() != nil:
	case discard:
		_ = op.erase()
	case v.source != nil && !madeVolume: // any volume is someone's earlier work, and stays
		_ = m.records.unclaim(ws.ID)
	default:
		_ = op.sleep(reason)
	}
	return nil, err
}

// publish lets logins into a sandbox, and puts the workspace to sleep when that is idle or exits.
func (op *operation) publish(ready *Sandbox) {
	m := op.m
	m.Hooks.Ready(ready)
	op.state.setSandbox(ready)
	ready.Touch(time.Time{})
	release := m.states.Retain(op.id)
	go func() {
		defer release()
		<-ready.Life.Done()
		ready.Workers.Wait()
		cause := context.Cause(ready.Life)
		exit, exited := errors.AsType[side.Exited](cause)
		if !exited && !errors.Is(cause, errIdle) || !ready.Ownership.Held() {
			return // whoever ended it, or else its owner, does the rest
		}
		// An error means that this replica is going, and the next owner does it.
		_ = m.operate(context.Background(), op.id, func(op *operation) error {
			// A login that came in between has taken the sandbox over, or started another.
			if op.state.latest() != ready || op.takenOver() {
				return nil
			}
			asleep, _ := errors.AsType[fellAsleep](cause)
			return op.interrupt(exit.Crash, asleep.interruption)
		})
	}()
}

// sleep stops the sandbox, and records the workspace as asleep, or as failed
// for reason. Like erase, it finishes whether or not anyone still waits.
func (op *operation) sleep(reason error) error { return op.interrupt(reason, nil) }

// interrupt is sleep, which also records what the next login is told, if anything.
func (op *operation) interrupt(reason error, told *store.Interruption) error {
	if err := op.lock.Lost(); err != nil {
		return err
	}
	m := op.m
	var agentStop errgroup.Group
	agentStop.Go(func() error { return m.Launcher.Stop(sandbox.AgentID(op.id)) })
	stopErr := cmp.Or(m.Launcher.Stop(op.id), agentStop.Wait())
	reason = cmp.Or(reason, stopErr)
	err := errors.Join(stopErr, op.change(func(ws *store.Workspace) {
		if ws.Phase == store.Ready {
			ws.LastUsed = store.Now()
		}
		ws.Interrupted = cmp.Or(told, ws.Interrupted)
		switch {
		case ws.Phase == store.Deleting:
		case reason != nil:
			ws.Phase, ws.Reason = store.Failed, fault.Message(reason)
		default:
			ws.Phase, ws.Reason = store.Sleeping, ""
		}
	}))
	if err != nil || reason != nil {
		m.Log.Warn("workspace stopped", "workspace", op.id, "error", errors.Join(reason, err))
	} else {
		m.Log.Info("workspace asleep", "workspace", op.id)
	}
	return err
}

// erase marks the record first and removes it last, so that adopt can finish an
// erase that a crash cut short, and no volume is ever left without a record.
func (op *operation) erase() error {
	m := op.m
	ctx, cancel := context.WithTimeout(context.Background(), deleteTimeout)
	defer cancel()
	err := op.change(func(ws *store.Workspace) { ws.Phase, ws.Reason = store.Deleting, "" })
	if err == nil {
		err = m.Launcher.Stop(sandbox.AgentID(op.id))
	}
	if err == nil {
		err = m.Launcher.Driver.Delete(ctx, op.id)
	}
	if err == nil {
		err = m.records.remove(op.lock, op.id)
	}
	if err != nil {
		m.Log.Warn("workspace not deleted", "workspace", op.id, "error", err)
		return err
	}
	m.Log.Info("workspace deleted", "workspace", op.id)
	return nil
}

// adopt takes over what an earlier gateway, or a replica that has gone, left behind. With replicas, running is only a hint.
func (op *operation) adopt(running bool) {
	m := op.m
	ws, err := m.Store.Workspace(op.id)
	if err != nil {
		return
	}
	if m.hasReplicas() {
		if !op.orphaned(ws) || ws.Phase == store.Ready && op.promote() {
			return
		}
		op.state.endSandbox(ErrBusy)
		if !running {
			ids, err := m.Launcher.Driver.Running(m.Life)
			if err != nil {
				return
			}
			running = slices.Contains(ids, op.id)
		}
	}
	op.state.forgetSandbox()
	switch {
	case ws.Phase == store.Deleting || ws.Restoring:
		_ = op.erase()
		return
	case !running && ws.Phase == store.Ready && !ws.StayAsleep:
		_ = op.interrupt(nil, cmp.Or(ws.Interrupted, &store.Interruption{Time: store.Now(), Cause: store.SleptOrphaned}))
		return
	case !running || ws.StayAsleep || !ws.Cloned || m.Setup.Unfinished(op.id):
		// A stop that was cut short is finished. A clone or a set-up must not go on beside the one that replaces it.
		_ = op.sleep(nil)
		return
	}
	m.Events.Status(ws)
	person, err := m.Setup.Start(m.Life, ws, op.own(), func(string) {})
	if err != nil {
		if exit, ok := errors.AsType[side.Exited](err); ok {
			err = exit.Crash // it was on its way out when the last gateway went
		}
		if m.Life.Err() == nil {
			_ = op.sleep(err)
		}
		return
	}
	if ws.Phase != store.Ready {
		err = op.change(func(ws *store.Workspace) { ws.Phase, ws.Reason = store.Ready, "" })
	}
	m.Log.Info("workspace adopted", "workspace", op.id, "error", err)
	ready := m.newSandbox(person)
	ready.Shared.Store(m.hasReplicas())
	op.publish(ready)
}

// join returns a guest's Sandbox, or nil if no other replica owns one.
func (op *operation) join(ctx context.Context, login bool) (*Sandbox, error) {
	m := op.m
	ws, possible, err := m.mayRunElsewhere(op.id)
	if !possible {
		return nil, err
	}
	owner, err := m.Replicas.Owner(ctx, op.id, login)
	if owner == nil {
		return nil, err
	}
	op.state.forgetSandbox()
	person, err := m.Launcher.Start(ctx, m.Life, side.Spec{Workspace: ws, Name: store.PersonSide, Image: owner.Image, Ownership: new(side.Ownership)}, func(string) {})
	if err != nil {
		return nil, err
	}
	guest := m.newSandbox(person)
	if !login {
		guest.lastUsed = time.Time{}
	}
	return guest, nil
}

// promote makes a guest the owner, and reports whether this replica was one.
func (op *operation) promote() bool {
	guest := op.state.ready()
	if guest == nil {
		return false
	}
	lease := guest.Lease() // the last owner's sessions get a whole idle timeout to come back
	if lease == nil {
		return false
	}
	guest.Ownership.Take(op.lock.Term())
	guest.Shared.Store(true)
	go func() {
		op.m.Hooks.Promoted(guest)
		lease.Release(time.Now())
	}()
	op.m.Log.Info("workspace adopted", "workspace", op.id)
	return true
}

// orphaned reports whether ws still needs an owner. Other replicas went on while the lock was awaited.
func (op *operation) orphaned(ws store.Workspace) bool {
	if ready := op.state.ready(); ws.Phase.Stopped() || ready != nil && ready.Ownership.Held() {
		return false
	}
	owner, err := op.m.Replicas.Owner(op.m.Life, op.id, false)
	return owner == nil && err == nil
}

// takenOver reports whether another replica may have dealt with a sandbox that has ended here.
func (op *operation) takenOver() bool {
	if !op.m.hasReplicas() {
		return false
	}
	ws, err := op.m.Store.Workspace(op.id)
	return err != nil || ws.Phase != store.Ready || !op.orphaned(ws)
}

func (op *operation) own() *side.Ownership {
	ownership := new(side.Ownership)
	ownership.Take(op.lock.Term())
	return ownership
}

func (op *operation) change(edit func(*store.Workspace)) error {
	return op.m.records.change(op.lock, op.id, edit)
}
