// Package snapshot saves workspaces, as archives on the gateway's disk or in the driver's storage, and restores them.
package snapshot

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

	"github.com/postern-ssh/postern/internal/contexts"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/oplock"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

const (
	maxSnapshots = 100 // of one user
	timeout      = 4 * time.Hour
)

var errNoArchives = fault.New(fault.Unavailable, "this gateway's replicas share no folder for snapshot archives; ask the operator to set --snapshot-dir")

// Config says where archives go.
type Config struct {
	// Dir is empty where replicas have no folder in common.
	Dir string
	// Quota bounds the size of one user's snapshots together.
	Quota int64
}

// Snapshots is safe for concurrent use.
type Snapshots struct {
	Config
	Store      *store.Store
	Driver     sandbox.Driver
	Workspaces *workspace.Manager
}

// lockName is no workspace's id. A user makes one snapshot at a time, so that the room which it counts on is its own.
func lockName(owner string) string { return "snapshots of " + owner }

// Create saves ws under want's name. Unless archive is set, it leaves that to the storage where it can.
// The record is written first and marked whole last, so a crash at any point leaves only what Sweep removes.
func (s *Snapshots) Create(ctx context.Context, ws store.Workspace, want store.Snapshot, archive bool, progress io.Writer) (_ store.Snapshot, err error) {
	ctx, cancel := contexts.Either(ctx, s.Workspaces.Life)
	defer cancel()
	ctx, cancel = context.WithTimeoutCause(ctx, timeout, fault.New(fault.Unavailable, "the snapshot took more than %s; make the workspace smaller", timeout))
	defer cancel()
	lock, err := s.Workspaces.Locks.Acquire(ctx, lockName(ws.Owner))
	if err != nil {
		return want, err
	}
	defer lock.Release()
	defer context.AfterFunc(lock.Term(), cancel)()

	volumes := s.Driver.Capabilities().VolumeSnapshots
	want.ID, want.Owner, want.Source, want.Created = strings.ToLower(rand.Text()[:16]), ws.Owner, ws, store.Now()
	want.Volume = !archive && volumes != nil && volumes.SnapshotsVolumes()
	if !want.Volume && s.Dir == "" {
		return want, errNoArchives
	}
	room, err := s.reserve(&want)
	if err != nil {
		return want, err
	}
	defer func() {
		if err != nil {
			_ = s.Delete(want)
		}
	}()
	if !want.Volume {
		err = s.pack(ctx, &want, room, progress)
	} else if err = s.flush(ctx, ws.ID); err == nil {
		want.Size, err = volumes.SnapshotVolume(ctx, ws.ID, want.ID, func(line string) { say(progress, line) })
	}
	if err == nil && want.Size > room {
		err = s.overQuota()
	}
	if err != nil {
		return want, err
	}
	want.Whole = true
	return want, s.Store.Update(func(tx store.Tx) error { return errors.Join(lock.Lost(), tx.Snapshots().Put(want)) })
}

// flush has a running sandbox write its files out, since the storage sees only what has reached the disk.
func (s *Snapshots) flush(ctx context.Context, id string) error {
	ready, err := s.Workspaces.Find(id)
	if ready != nil {
		_, err = side.Run[struct{}](ctx, ready.Side, side.Task{Name: protocol.SyncTask})
	}
	return err
}

func (s *Snapshots) overQuota() error {
	return fault.New(fault.Limit, "your snapshots may take %s together, and this one does not fit; make room with `snapshot delete`, or remove build output from the workspace", plain.Size(s.Quota))
}

func (s *Snapshots) reserve(want *store.Snapshot) (room int64, err error) {
	err = s.Store.Update(func(tx store.Tx) error {
		own, err := tx.Snapshots().WithPrefix(want.Owner + "/")
		room = s.Quota
		for _, snapshot := range own {
			room -= snapshot.Size
		}
		switch {
		case err != nil:
			return err
		case !want.Source.Cloned:
			return fault.New(fault.Invalid, "the workspace has no checkout yet; log in to it first")
		case slices.ContainsFunc(own, func(other store.Snapshot) bool { return other.Name == want.Name }):
			return fault.New(fault.Exists, "the snapshot %s already exists; choose another name, or run `snapshot delete %[1]s` first", want.Name)
		case len(own) >= maxSnapshots:
			return fault.New(fault.Limit, "you have %d snapshots, which is the limit; make room with `snapshot delete`", maxSnapshots)
		case room <= 0:
			return s.overQuota()
		}
		want.Environment, err = tx.Environments().GetOr(store.Environment{Workspace: want.Source.ID})
		return errors.Join(err, tx.Snapshots().Put(*want))
	})
	return room, err
}

// Delete first makes the snapshot unusable, and removes its record last.
func (s *Snapshots) Delete(snapshot store.Snapshot) error {
	ctx, cancel := context.WithTimeout(context.Background(), side.StopTimeout)
	defer cancel()
	// The name may be another snapshot's by now.
	ifOurs := func(change func(store.Table[store.Snapshot]) error) error {
		return s.Store.Update(func(tx store.Tx) error {
			if stored, _ := tx.Snapshots().Get(snapshot.Key()); stored.ID != snapshot.ID {
				return nil
			}
			return change(tx.Snapshots())
		})
	}
	snapshot.Whole = false
	err := ifOurs(func(t store.Table[store.Snapshot]) error { return t.Put(snapshot) })
	if volumes := s.Driver.Capabilities().VolumeSnapshots; err == nil && snapshot.Volume && volumes != nil {
		err = volumes.DeleteSnapshot(ctx, snapshot.ID)
	}
	if err == nil && s.Dir != "" {
		err = os.RemoveAll(filepath.Join(s.Dir, snapshot.ID))
	}
	if err != nil {
		s.Workspaces.Log.Warn("snapshot not deleted", "snapshot", snapshot.Key(), "error", err)
		return err
	}
	return ifOurs(func(t store.Table[store.Snapshot]) error { return t.Delete(snapshot.Key()) })
}

// Sweep removes, in the background, the snapshots that a crash cut short.
func (s *Snapshots) Sweep() error {
	all, err := store.Read(s.Store, func(tx store.Tx) ([]store.Snapshot, error) { return tx.Snapshots().All() })
	for _, snapshot := range all {
		if snapshot.Whole || err != nil {
			continue
		}
		// It may be another replica's, and whole once that has released the lock.
		err = s.Workspaces.Locks.Go(lockName(snapshot.Owner), func(*oplock.Lock) {
			now, err := store.Read(s.Store, func(tx store.Tx) (store.Snapshot, error) { return tx.Snapshots().Get(snapshot.Key()) })
			if err == nil && !now.Whole {
				_ = s.Delete(now) // logged, and tried again at the next start
			}
		})
	}
	return err
}
