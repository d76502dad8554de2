// Package workspace is the lifecycle of workspaces: it creates, wakes, puts to sleep, deletes and adopts them.
// lifecycle.go has the state machine. It checks no permissions, which is the control layer's job.
//
// It builds on side, setup, events and oplock. The packages agent, ide, site, snapshot and replica
// use it from outside, and services puts them all together.
package workspace

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/refmap"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/sandbox/workspace/oplock"
	"github.com/postern-ssh/postern/sandbox/workspace/setup"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

const deleteTimeout = 10 * time.Minute

// ErrShutdown is the cause of whatever a closing gateway ends.
var ErrShutdown = fault.New(fault.Unavailable, "the gateway is shutting down; log in again once it is back")

// Config is what a Manager works with.
type Config struct {
	// Life ends with ErrShutdown, and all Sandboxes with it.
	Life     context.Context
	Store    *store.Store
	Locks    *oplock.Locks
	Launcher *side.Launcher
	Setup    *setup.Setup
	Events   *events.Hub
	Replicas Replicas
	Hooks    Hooks
	Log      *slog.Logger
	// IdleTimeout puts a workspace without a lease to sleep; zero means never.
	IdleTimeout time.Duration
	// KeepAwake bounds how long work without a person keeps a workspace from that.
	KeepAwake time.Duration
	// Quota bounds each user's workspaces; zero means no bound.
	Quota int
	// Login returns the ssh command with which a user reaches the gateway's commands.
	Login func(user string) string
	// Woke is told how each creation or wake went.
	Woke func(created bool, took time.Duration, err error)
}

// Hooks let what runs beside the person side follow it.
type Hooks interface {
	// Ready is called before logins can reach a Sandbox. It must not block.
	Ready(*Sandbox)
	// Promoted is called when a guest has become the owner. The workspace stays awake until it returns.
	Promoted(*Sandbox)
}

// Manager is the only writer of a workspace's phase. It knows no running sandbox until Adopt.
type Manager struct {
	Config
	records records
	states  *refmap.Map[state]
}

// NewManager starts nothing.
func NewManager(config Config) *Manager {
	return &Manager{config, records{config.Store, config.Events, config.Quota}, refmap.New(config.Life, func() *state { return new(state) })}
}

// operate runs act with the workspace's lock held. ctx bounds the wait for it.
func (m *Manager) operate(ctx context.Context, id string, act func(*operation) error) error {
	lock, err := m.Locks.Acquire(ctx, id)
	if err != nil {
		return err
	}
	defer lock.Release()
	return m.withLock(lock, id, act)
}

func (m *Manager) withLock(lock *oplock.Lock, id string, act func(*operation) error) error {
	s, release, err := m.states.Hold(id)
	if err != nil {
		return err
	}
	defer release()
	return act(&operation{m, id, s, lock})
}

// Stop puts a workspace to sleep. Its sessions, and logins that wait for it, end with cause.
func (m *Manager) Stop(ctx context.Context, id string, cause error) error {
	return m.preempt(ctx, id, cause, func(op *operation) error { return errors.Join(op.markStopped(), op.sleep(nil)) })
}

// Delete removes a workspace with all its data. Its sessions end with cause.
func (m *Manager) Delete(ctx context.Context, id string, cause error) error {
	return m.preempt(ctx, id, cause, (*operation).erase)
}

// Rebuild is Stop, and empties the layers. The next wake reads devcontainer.json again and runs all of its hooks.
func (m *Manager) Rebuild(ctx context.Context, id string, cause error) error {
	return m.preempt(ctx, id, cause, func(op *operation) error {
		if err := op.sleep(nil); err != nil {
			return err
		}
		return m.Setup.Reset(id)
	})
}

// preempt ends the workspace's wake or its Sandboxes on all replicas, and then makes a transition.
func (m *Manager) preempt(ctx context.Context, id string, cause error, transition func(*operation) error) error {
	m.InterruptWake(id, cause)
	if err := m.Replicas.InterruptWake(ctx, id, cause); err != nil {
		return err
	}
	return m.operate(ctx, id, func(op *operation) error {
		if ready := op.state.ready(); ready != nil {
			m.Launcher.AnnounceStop(id)
			ready.End(cause)
		}
		// The caller's own session may be among those that end.
		if err := m.Replicas.EndSandboxes(context.WithoutCancel(ctx), id, cause); err != nil {
			return err
		}
		op.state.forgetSandbox()
		if err := transition(op); !errors.Is(err, store.ErrNotFound) {
			return err
		}
		return nil // the wake that was interrupted has removed it
	})
}

// InterruptWake ends the wake that this replica has under way, if any.
func (m *Manager) InterruptWake(id string, cause error) {
	if s := m.states.Get(id); s != nil {
		s.interruptWake(cause)
	}
}

// Close waits for work under way, and is called after Life has ended.
// Sandboxes keep running for the next gateway to adopt, unless sleep is set.
func (m *Manager) Close(sleep bool) error {
	m.states.Wait()
	m.Locks.Wait()
	if !sleep || m.hasReplicas() { // other replicas may be serving them
		return nil
	}
	running, err := m.Launcher.Driver.Running(context.Background())
	var stops errgroup.Group
	for _, id := range running {
		if _, agent := (sandbox.Spec{ID: id}).Volume(); !agent {
			op := &operation{m: m, id: id, lock: new(oplock.Lock)} // nobody is left to exclude
			stops.Go(func() error { return op.sleep(nil) })
		}
	}
	return errors.Join(err, stops.Wait())
}
