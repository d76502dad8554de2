package snapshot

import (
	"context"
	"fmt"
	"io"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// Restore creates ws from a snapshot, in place of a clone. If that fails or is cut short, nothing of ws remains.
func (s *Snapshots) Restore(ctx context.Context, ws store.Workspace, from store.Snapshot, visitor workspace.Visitor) (*workspace.Lease, error) {
	if !from.Volume && s.Dir == "" {
		return nil, errNoArchives
	}
	return s.Workspaces.CreateFrom(ctx, ws, &source{s, from}, visitor)
}

// source implements workspace.Source.
type source struct {
	snapshots *Snapshots
	from      store.Snapshot
}

func (s *source) CreateVolume(ctx context.Context, ws store.Workspace) (made bool, err error) {
	driver := s.snapshots.Driver
	if volumes := driver.Capabilities().VolumeSnapshots; !s.from.Volume {
		made, err = driver.Create(ctx, ws.ID)
	} else if volumes != nil {
		made, err = volumes.RestoreVolume(ctx, ws.ID, s.from.ID)
	} else {
		err = fault.New(fault.Unavailable, "that snapshot is in a cluster's storage, and this gateway no longer uses one; ask an admin")
	}
	if err != nil {
		return made, err
	} else if !made {
		return false, fault.New(fault.Exists, "a volume for %s is left from an earlier workspace, and a restore never overwrites one; log in to see it, or name another branch", ws.Name())
	}
	// Only from here on is the volume known to be the restore's own, and so safe to remove after a crash.
	env := s.from.Environment
	if s.from.Owner != ws.Owner {
		env = store.Environment{Read: true, Created: true} // their hooks run only at this user's own rebuild
	}
	if env.Workspace = ws.ID; !s.from.Volume {
		env.Layer = store.Layer{} // until it has been restored
	}
	return true, s.snapshots.Store.Update(func(tx store.Tx) error {
		ws.Restoring = true
		if err := tx.Workspaces().Put(ws); err != nil {
			return err
		}
		return tx.Environments().Put(env)
	})
}

// Fill gives only the checkout and the system part of another user's snapshot. That checkout
// becomes all the user's own, so that nothing in it is beyond what makes its git folders safe.
func (s *source) Fill(ctx context.Context, person *side.Side, progress io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	adopt := protocol.Adopt{Foreign: s.from.Owner != person.Workspace.Owner}
	if person.Workspace.Branch != s.from.Source.Branch {
		adopt.Branch = person.Workspace.Branch
	}
	var layer []store.Part
	var root bool
	var flattened int64
	for _, part := range s.from.Parts {
		if adopt.Foreign && part.Name != protocol.CheckoutPart && part.Name != protocol.SystemPart {
			continue
		} else if protocol.IsLayerPart(part.Name) {
			layer = append(layer, part)
			continue
		}
		report, err := unpackPart(ctx, person, part, s.snapshots.partPath(s.from, part.Name), adopt.Foreign, progress)
		if err != nil {
			return err
		}
		root, flattened = report.Root, flattened+report.Flattened
	}
	if flattened > 0 {
		say(progress, fmt.Sprintf("%d files had other owners, set-id bits or extended attributes, and are restored as plain files of yours", flattened))
	}
	result, err := side.Run[protocol.CheckoutResult](ctx, person, side.Task{Name: protocol.AdoptTask, Input: side.JSON(adopt)})
	if err == nil && result.Problem != "" {
		return fault.New(fault.Invalid, "%s", plain.Line(plain.Clip(result.Problem, 1000)))
	} else if err != nil || layer == nil {
		return err
	}
	return s.fillLayer(ctx, person, layer, root, progress)
}

// fillLayer comes last, since the layer can replace git and every other program.
func (s *source) fillLayer(ctx context.Context, person *side.Side, parts []store.Part, root bool, progress io.Writer) error {
	id, base, foreign := person.Workspace.ID, s.from.Environment.Layer.Base, s.from.Owner != person.Workspace.Owner
	switch {
	case !s.from.LayerChanged && (foreign || !root):
		return nil
	case !root:
		say(progress, "this sandbox has no root, so "+layerLeftOut+". The snapshot still has it")
		return nil
	case foreign && base != s.snapshots.Workspaces.Setup.LayerBase(id):
		say(progress, "the snapshot was made on another image, so "+layerLeftOut)
		return nil
	case foreign:
		say(progress, fmt.Sprintf("warning: this workspace gets the programs and system settings that %s installed or changed, and they run with your access. "+
			"`workspace rebuild %s` discards them", s.from.Owner, person.Workspace.Ref()))
	}
	for _, part := range parts {
		if _, err := unpackPart(ctx, person, part, s.snapshots.partPath(s.from, part.Name), false, progress); err != nil {
			return err
		}
	}
	return s.snapshots.Workspaces.Setup.LayerRestored(id, base)
}
