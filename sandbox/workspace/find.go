package workspace

import (
	"context"
	"errors"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
)

// joinTimeout bounds a guest's start for a call that only looks.
const joinTimeout = 30 * time.Second

// ErrBusy is for a workspace that another replica has locked, or has just given up.
var ErrBusy = fault.New(fault.Unavailable, "another replica of the gateway is working on this workspace; try again in a moment")

// Replicas is what the lifecycle asks of the other gateways that share its store. If there are none, nothing answers.
type Replicas interface {
	// Owner returns nil if no other replica owns the sandbox. A login counts as use there,
	// so that the owner cannot decide on sleep before the guest has its lease.
	Owner(ctx context.Context, id string, login bool) (*Owner, error)
	// Owned lists the workspaces whose sandboxes the others own.
	Owned(ctx context.Context) ([]string, error)
	// LastUsed is the present if the others cannot be asked.
	LastUsed(ctx context.Context, id string) time.Time
	InterruptWake(ctx context.Context, id string, cause error) error
	// EndSandboxes returns when the others have no call to the driver about it under way.
	EndSandboxes(ctx context.Context, id string, cause error) error
}

// Owner is what a guest needs to know from a sandbox's owner.
type Owner struct{ Image string }

func (m *Manager) hasReplicas() bool { return m.Store.Peers != nil }

// mayRunElsewhere reports whether the store is shared, and has the workspace as ready.
func (m *Manager) mayRunElsewhere(id string) (ws store.Workspace, possible bool, err error) {
	if !m.hasReplicas() {
		return ws, false, nil
	}
	if ws, err = m.Store.Workspace(id); errors.Is(err, store.ErrNotFound) {
		return ws, false, nil
	}
	return ws, err == nil && ws.Phase == store.Ready, err
}

// Local returns the Sandbox that this replica has of a workspace, or nil.
func (m *Manager) Local(id string) *Sandbox {
	if s := m.states.Get(id); s != nil {
		return s.ready()
	}
	return nil
}

// AllLocal returns this replica's Sandboxes.
func (m *Manager) AllLocal() (all []*Sandbox) {
	for _, s := range m.states.Values() {
		if ready := s.ready(); ready != nil {
			all = append(all, ready)
		}
	}
	return all
}

// Find returns a ready workspace's Sandbox, whichever replica owns it, or nil. It neither wakes the workspace nor keeps it awake.
func (m *Manager) Find(id string) (found *Sandbox, err error) {
	if found = m.Local(id); found != nil {
		return found, nil
	}
	if _, possible, err := m.mayRunElsewhere(id); !possible {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(m.Life, joinTimeout, ErrBusy)
	defer cancel()
	err = m.operate(ctx, id, func(op *operation) (err error) {
		if found = op.state.ready(); found != nil {
			return nil
		}
		if found, err = op.join(ctx, false); found != nil {
			op.publish(found)
		} else if err == nil {
			op.adopt(false)
			found = op.state.ready()
		}
		return err
	})
	return found, err
}
