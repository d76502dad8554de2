package workspace

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

const (
	maxSnapshots    = 100 // of one user
	snapshotTimeout = 4 * time.Hour
)

// SnapshotConfig says where archives go.
type SnapshotConfig struct {
	// Dir is empty where replicas have no folder in common.
	Dir string
	// Quota bounds the size of one user's snapshots together.
	Quota int64
}

var errNoArchives = fault.New(fault.Unavailable, "this gateway's replicas have no folder in common for snapshot archives; ask the operator to set --snapshot-dir")

// snapshotsOf names a slot that no workspace's id does.
func snapshotsOf(owner string) string { return "snapshots of " + owner }

func (m *Manager) partPath(snapshot store.Snapshot, part string) string {
	return filepath.Join(m.Snapshots.Dir, snapshot.ID, part+".tar.zst")
}

// Snapshot saves ws under want's name. Unless archive is set, it leaves that to the storage where it can.
// The record is written first and marked whole last, so a crash at any point leaves only what Adopt removes.
func (m *Manager) Snapshot(ctx context.Context, ws store.Workspace, want store.Snapshot, archive bool, progress io.Writer) (_ store.Snapshot, err error) {
	// One at a time for each user, so that the room which this one counts on is its own.
	s, err := m.hold(snapshotsOf(ws.Owner))
	if err != nil {
		return want, err
	}
	defer m.drop(s)
	ctx, cancel := either(ctx, m.life)
	defer cancel()
	ctx, cancel = context.WithTimeoutCause(ctx, snapshotTimeout, fault.New(fault.Unavailable, "the snapshot took more than %s; make the workspace smaller", snapshotTimeout))
	defer cancel()
	if err := m.takeTurn(ctx, s); err != nil {
		return want, err
	}
	defer s.endTurn()
	defer context.AfterFunc(s.lock.Term(), cancel)()

	volumes := m.Driver.Capabilities().VolumeSnapshots
	want.ID, want.Owner, want.Source, want.Created = strings.ToLower(rand.Text()[:16]), ws.Owner, ws, store.Now()
	want.Volume = !archive && volumes != nil && volumes.SnapshotsVolumes()
	if !want.Volume && m.Snapshots.Dir == "" {
		return want, errNoArchives
	}
	room, err := m.reserveSnapshot(&want)
	if err != nil {
		return want, err
	}
	defer func() {
		if err != nil {
			_ = m.DeleteSnapshot(want)
		}
	}()
	if want.Volume {
		// The storage sees only what has reached the disk.
		var r *run
		if r, err = m.ready(ws.ID); r != nil {
			_, err = runTask[struct{}](ctx, m, r, task{name: protocol.SyncTask})
		}
		if err != nil {
			return want, err
		}
		want.Size, err = volumes.SnapshotVolume(ctx, ws.ID, want.ID, func(line string) { _, _ = progress.Write(progressLine(line)) })
	} else {
		err = m.pack(ctx, ws, &want, room, progress)
	}
	if err == nil && want.Size > room {
		err = m.overQuota()
	}
	if err != nil {
		return want, err
	}
	want.Whole = true
	return want, m.Store.Update(func(tx store.Tx) error { return errors.Join(s.lock.Lost(), tx.Snapshots().Put(want)) })
}

func (m *Manager) overQuota() error {
	return fault.New(fault.Limit, "your snapshots may take %s together, and this one does not fit; make room with `snapshot delete`, or remove build output from the workspace", plain.Size(m.Snapshots.Quota))
}

func (m *Manager) reserveSnapshot(want *store.Snapshot) (room int64, err error) {
	err = m.Store.Update(func(tx store.Tx) error {
		own, err := tx.Snapshots().WithPrefix(want.Owner + "/")
		room = m.Snapshots.Quota
		for _, snapshot := range own {
			room -= snapshot.Size
		}
		switch {
		case err != nil:
			return err
		case !want.Source.Cloned:
			return fault.New(fault.Invalid, "the workspace has no checkout yet; log in to it first")
		case slices.ContainsFunc(own, func(s store.Snapshot) bool { return s.Name == want.Name }):
			return fault.New(fault.Exists, "the snapshot %s already exists; choose another name, or run `snapshot delete %[1]s` first", want.Name)
		case len(own) >= maxSnapshots:
			return fault.New(fault.Limit, "you have %d snapshots, which is the limit; make room with `snapshot delete`", maxSnapshots)
		case room <= 0:
			return m.overQuota()
		}
		want.Environment, err = tx.Environments().GetOr(store.Environment{Workspace: want.Source.ID})
		return errors.Join(err, tx.Snapshots().Put(*want))
	})
	return room, err
}

func (m *Manager) pack(ctx context.Context, ws store.Workspace, snapshot *store.Snapshot, room int64, progress io.Writer) error {
	lease, err := m.Enter(ctx, ws, Visitor{Progress: progress})
	if err != nil {
		return err
	}
	defer func() { lease.Release(time.Now()) }()
	dir := filepath.Dir(m.partPath(*snapshot, protocol.CheckoutPart))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	for _, name := range []string{protocol.CheckoutPart, protocol.HomePart} {
		part, size, err := m.packPart(ctx, lease.run, name, m.partPath(*snapshot, name), room-snapshot.Size, progress)
		if err != nil {
			return err
		}
		snapshot.Parts, snapshot.Size = append(snapshot.Parts, part), snapshot.Size+size
	}
	return errors.Join(keys.SyncFolder(dir), keys.SyncFolder(m.Snapshots.Dir))
}

// DeleteSnapshot first makes the snapshot unusable, and removes its record last.
func (m *Manager) DeleteSnapshot(snapshot store.Snapshot) error {
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	// The name may be another snapshot's by now.
	ifOurs := func(change func(store.Table[store.Snapshot]) error) error {
		return m.Store.Update(func(tx store.Tx) error {
			if stored, _ := tx.Snapshots().Get(snapshot.Key()); stored.ID != snapshot.ID {
				return nil
			}
			return change(tx.Snapshots())
		})
	}
	snapshot.Whole = false
	err := ifOurs(func(t store.Table[store.Snapshot]) error { return t.Put(snapshot) })
	if volumes := m.Driver.Capabilities().VolumeSnapshots; err == nil && snapshot.Volume && volumes != nil {
		err = volumes.DeleteSnapshot(ctx, snapshot.ID)
	}
	if err == nil && m.Snapshots.Dir != "" {
		err = os.RemoveAll(filepath.Join(m.Snapshots.Dir, snapshot.ID))
	}
	if err != nil {
		m.Log.Warn("snapshot not deleted", "snapshot", snapshot.Key(), "error", err)
		return err
	}
	return ifOurs(func(t store.Table[store.Snapshot]) error { return t.Delete(snapshot.Key()) })
}

// sweepSnapshots removes those that a crash cut short.
func (m *Manager) sweepSnapshots() error {
	all, err := store.Read(m.Store, func(tx store.Tx) ([]store.Snapshot, error) { return tx.Snapshots().All() })
	for _, snapshot := range all {
		if snapshot.Whole || err != nil {
			continue
		}
		// It may be another replica's, and whole once that has ended its turn.
		err = m.inTurn(snapshotsOf(snapshot.Owner), func(*slot) {
			now, err := store.Read(m.Store, func(tx store.Tx) (store.Snapshot, error) { return tx.Snapshots().Get(snapshot.Key()) })
			if err == nil && !now.Whole {
				_ = m.DeleteSnapshot(now) // logged, and tried again at the next start
			}
		})
	}
	return err
}
