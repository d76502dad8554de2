package workspace

import (
	"context"
	"io"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

func errOccupied(ws store.Workspace) error {
	return fault.New(fault.Exists, "the workspace %s already exists, and a restore never overwrites one; name another branch, or delete it first", ws.Name())
}

// Restore creates ws from snapshot, in place of a clone. If that fails or is cut short, nothing of ws remains.
func (m *Manager) Restore(ctx context.Context, ws store.Workspace, snapshot store.Snapshot, visitor Visitor) (*Lease, error) {
	if !snapshot.Volume && m.Snapshots.Dir == "" {
		return nil, errNoArchives
	}
	visitor.from = &snapshot
	lease, err := m.Enter(ctx, ws, visitor)
	if err == nil && lease.run.from != &snapshot { // it was awake already
		lease.Release(time.Time{})
		return nil, errOccupied(ws)
	}
	return lease, err
}

// createVolume makes a new workspace's volume, unless an earlier attempt or a lost record has left one.
func (m *Manager) createVolume(ctx context.Context, ws store.Workspace, from *store.Snapshot) (made bool, err error) {
	if volumes := m.Driver.Capabilities().VolumeSnapshots; from == nil || !from.Volume {
		made, err = m.Driver.Create(ctx, ws.ID)
	} else if volumes != nil {
		made, err = volumes.RestoreVolume(ctx, ws.ID, from.ID)
	} else {
		err = fault.New(fault.Unavailable, "that snapshot is in a cluster's storage, and this gateway no longer uses one; ask an admin")
	}
	if from == nil || err != nil {
		return made, err
	} else if !made {
		return false, fault.New(fault.Exists, "a volume for %s is left from an earlier workspace, and a restore never overwrites one; log in to see it, or name another branch", ws.Name())
	}
	// Only from here on is the volume known to be the restore's own, and so safe to remove after a crash.
	env := from.Environment
	if from.Owner != ws.Owner {
		env = store.Environment{Read: true, Created: true} // their hooks run only at this user's own rebuild
	}
	env.Workspace = ws.ID
	return true, m.Store.Update(func(tx store.Tx) error {
		ws.Restoring = true
		if err := tx.Workspaces().Put(ws); err != nil {
			return err
		}
		return tx.Environments().Put(env)
	})
}

// restore fills a new sandbox. Another user's snapshot gives only its checkout.
func (m *Manager) restore(ctx context.Context, r *run, v visit, progress io.Writer) error {
	ctx, cancel := either(ctx, v.stay)
	defer cancel()
	ctx, cancel = context.WithTimeout(ctx, snapshotTimeout)
	defer cancel()
	adopt := protocol.Adopt{Foreign: v.from.Owner != r.workspace.Owner}
	if r.workspace.Branch != v.from.Source.Branch {
		adopt.Branch = r.workspace.Branch
	}
	for _, part := range v.from.Parts {
		if part.Name == protocol.CheckoutPart || !adopt.Foreign {
			if err := m.unpackPart(ctx, r, part, m.partPath(*v.from, part.Name), progress); err != nil {
				return err
			}
		}
	}
	result, err := runTask[protocol.CheckoutResult](ctx, m, r, task{name: protocol.AdoptTask, input: encode(adopt)})
	if err == nil && result.Problem != "" {
		return fault.New(fault.Invalid, "%s", plain.Line(plain.Clip(result.Problem, 1000)))
	}
	return err
}
