package snapshot

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

func (s *Snapshots) partPath(snapshot store.Snapshot, part string) string {
	return filepath.Join(s.Dir, snapshot.ID, part+".tar.zst")
}

func (s *Snapshots) pack(ctx context.Context, snapshot *store.Snapshot, room int64, progress io.Writer) error {
	lease, err := s.Workspaces.Enter(ctx, snapshot.Source, workspace.Visitor{Progress: progress})
	if err != nil {
		return err
	}
	defer func() { lease.Release(time.Now()) }()
	dir := filepath.Join(s.Dir, snapshot.ID)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	// The wake may have set the workspace up, or put its layer over another image.
	if snapshot.Environment, err = s.environment(snapshot.Source.ID); err != nil {
		return err
	}
	snapshot.LayerChanged = s.Workspaces.Setup.LayerChanged(ctx, snapshot.Source.ID)
	root := false
	for _, name := range []string{protocol.CheckoutPart, protocol.HomePart, protocol.SystemPart, protocol.PrivatePart} {
		if protocol.IsLayerPart(name) && !root {
			break
		}
		meter := &metered{room: room - snapshot.Size, over: s.overQuota(), dir: s.Dir, spare: spareDisk}
		var part store.Part
		part, root, err = packPart(ctx, lease.Side, name, s.partPath(*snapshot, name), meter, progress)
		if err != nil {
			return err
		}
		snapshot.Parts, snapshot.Size = append(snapshot.Parts, part), snapshot.Size+meter.size
	}
	if snapshot.LayerChanged && !root {
		say(progress, "this sandbox has no root, so "+layerLeftOut)
	}
	return errors.Join(keys.SyncFolder(dir), keys.SyncFolder(s.Dir))
}

func (s *Snapshots) environment(id string) (store.Environment, error) {
	return store.Read(s.Store, func(tx store.Tx) (store.Environment, error) {
		return tx.Environments().GetOr(store.Environment{Workspace: id})
	})
}

const layerLeftOut = "what was installed or changed outside the checkout and the home is left out"

func say(progress io.Writer, line string) { _, _ = progress.Write(events.ProgressLine(line)) }

// packPart also reports whether the sandbox has root, and so a layer to pack.
func packPart(ctx context.Context, person *side.Side, name, file string, meter *metered, progress io.Writer) (_ store.Part, root bool, err error) {
	out, err := os.OpenFile(file, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return store.Part{}, false, err
	}
	defer out.Close()
	hash := sha256.New()
	report, err := transfer{protocol.PackTask, "saving", protocol.Transfer{Part: name}, bytes.NewReader(nil), io.MultiWriter(meter, out, hash), progress}.run(ctx, person)
	if err != nil {
		return store.Part{}, false, err
	}
	return store.Part{Name: name, SHA256: fmt.Sprintf("%x", hash.Sum(nil)), Files: report.Files, Bytes: report.Bytes}, report.Root, out.Sync()
}

// unpackPart checks the file while it is sent. If that fails, so does the restore, and its workspace is removed.
func unpackPart(ctx context.Context, person *side.Side, part store.Part, file string, flatten bool, progress io.Writer) (report protocol.TransferReport, err error) {
	damaged := func(detail error) error {
		return fault.Wrap(detail, fault.Invalid, "the snapshot is missing or damaged on the gateway's disk, so nothing was restored; ask an admin to restore it from a backup")
	}
	in, err := os.Open(file)
	if err != nil {
		return report, damaged(err)
	}
	defer in.Close()
	verdict := make(chan error, 1)
	go func() {
		hash := sha256.New()
		_, err := io.Copy(hash, io.NewSectionReader(in, 0, 1<<62))
		if err != nil || fmt.Sprintf("%x", hash.Sum(nil)) != part.SHA256 {
			verdict <- damaged(err)
		}
		close(verdict)
	}()
	report, err = transfer{protocol.UnpackTask, "restoring", protocol.Transfer{Part: part.Name, Files: part.Files, Bytes: part.Bytes, Flatten: flatten}, in, io.Discard, progress}.run(ctx, person)
	select {
	case damage := <-verdict:
		return report, cmp.Or(damage, err)
	case <-ctx.Done():
		return report, context.Cause(ctx)
	}
}

// spareDisk is left to the store, which shares the archives' disk.
const spareDisk, checkDiskEvery = 256 << 20, 8 << 20

var errDiskFull = fault.New(fault.Limit, "the gateway's disk is nearly full; delete a snapshot, or ask an admin to make room")

// metered counts what it is written, and refuses more than its room, or than the disk of dir can spare.
type metered struct {
	size, room     int64
	over           error
	dir            string
	spare, checkAt int64
}

func (m *metered) Write(p []byte) (int, error) {
	if m.size += int64(len(p)); m.size > m.room {
		return 0, m.over
	} else if m.size > m.checkAt {
		m.checkAt = m.size + checkDiskEvery
		var disk syscall.Statfs_t
		if syscall.Statfs(m.dir, &disk) == nil && disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < uint64(m.spare) {
			return 0, errDiskFull
		}
	}
	return len(p), nil
}
