package workspace

import (
	"context"
	"io"
	"time"

	"github.com/postern-ssh/postern/internal/contexts"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace/setup"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// Visitor is whoever waits for a workspace.
type Visitor struct {
	// Progress gets text that is safe for a terminal. It may be nil, and must never block.
	Progress io.Writer
	// Agent is their forwarded SSH agent. It may be nil.
	Agent repo.Agent
	// Automatic means that nobody asked for the visit, as when a page polls. It ends a sleep, but not a stop.
	Automatic bool
}

// Source is what a new workspace is made from in place of a clone, such as a snapshot. It is compared with ==.
type Source interface {
	// CreateVolume is Driver.Create. It fails if the volume exists.
	CreateVolume(ctx context.Context, ws store.Workspace) (made bool, err error)
	// Fill puts the files into a new sandbox.
	Fill(ctx context.Context, person *side.Side, progress io.Writer) error
}

// visit is one visitor's wake. Their leaving abandons a clone, which may be using
// their agent, but not the start of a sandbox: an IDE that gives up on a slow start
// finds the sandbox ready when it tries again.
type visit struct {
	Visitor
	waiting context.Context
	ws      store.Workspace
	source  Source // nil for a clone
}

// createVolume leaves a volume that is there from an earlier attempt, or whose record was lost.
func (v visit) createVolume(ctx context.Context, driver sandbox.Driver, ws store.Workspace) (made bool, err error) {
	if v.source != nil {
		return v.source.CreateVolume(ctx, ws)
	}
	return driver.Create(ctx, ws.ID)
}

func (v visit) fill(ctx context.Context, with *setup.Setup, person *side.Side, progress io.Writer) error {
	ctx, cancel := contexts.Either(ctx, v.waiting)
	defer cancel()
	if v.source != nil {
		return v.source.Fill(ctx, person, progress)
	}
	return with.Clone(ctx, person, v.Agent, progress)
}

// Enter creates or wakes ws if need be, and keeps it awake until the lease is released.
// For a new workspace, ws needs only the fields that say what to clone.
func (m *Manager) Enter(ctx context.Context, ws store.Workspace, visitor Visitor) (*Lease, error) {
	return m.enter(visit{visitor, ctx, ws, nil})
}

// EnterAwake is Enter for a visitor who may not wake the workspace. It returns nil if that sleeps.
func (m *Manager) EnterAwake(ws store.Workspace) (*Lease, error) {
	ready, err := m.Find(ws.ID)
	if err != nil {
		return nil, err
	}
	return leaseOf(ready, ws)
}

// CreateFrom is Enter for a workspace that must be new. If it fails or is cut short, nothing of ws remains.
func (m *Manager) CreateFrom(ctx context.Context, ws store.Workspace, source Source, visitor Visitor) (*Lease, error) {
	lease, err := m.enter(visit{visitor, ctx, ws, source})
	if err == nil && lease.Sandbox.source != source { // it was awake already
		lease.Release(time.Time{})
		return nil, errOccupied(ws)
	}
	return lease, err
}

func (m *Manager) enter(v visit) (lease *Lease, err error) {
	s, release, err := m.states.Hold(v.ws.ID)
	if err != nil {
		return nil, err
	}
	defer release()
	earlier := s.lastFailure()
	if lease, err = leaseOf(s.ready(), v.ws); lease != nil || err != nil {
		return lease, err
	}
	defer m.Events.FollowProgress(v.ws.ID, v.Progress)()
	err = m.operate(v.waiting, v.ws.ID, func(op *operation) (err error) {
		if lease, err = leaseOf(s.ready(), v.ws); lease != nil || err != nil {
			return err
		} else if err := op.checkStopped(v.Visitor); err != nil {
			return err
		} else if last := s.lastFailure(); last != earlier {
			return last.err // those who waited for a wake share its failure, and do not each repeat it
		}
		if lease, err = op.enter(v); err != nil && v.waiting.Err() == nil && v.source == nil {
			s.setFailure(err)
		}
		return err
	})
	return lease, err
}
