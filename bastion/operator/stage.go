package operator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

// A restore is all or nothing:
//
//  1. Stage checks and unpacks the backup beside what is in use.
//  2. Commit renames the staged folder to pending. A shared store then takes the records in one transaction.
//  3. Finish moves the files into place. It can be repeated, and a gateway does so before it starts.
const (
	stagedDir  = "staged"
	pendingDir = "pending"
	planFile   = "plan.json"
	storeFile  = "postern.db"
)

// Restore puts a backup in the place of a gateway's state.
type Restore struct{ home Home }

// Restore returns the Restore of h.
func (h Home) Restore() Restore { return Restore{h} }

// stagedVolumes is on the volumes' own file system, from where they can be renamed into place.
func (rs Restore) stagedVolumes() string { return filepath.Join(rs.home.Data, volumesDir, ".restore") }

// plan is what a staged folder holds.
type plan struct {
	Master             store.Master
	Volumes, Snapshots []string
	// Suffix goes on the names of what is replaced.
	Suffix string
}

// Staged is a backup that is ready for Commit. Close discards it unless that has happened.
type Staged struct {
	Summary
	Suffix string
	home   Home
	lock   *os.File
}

// Close lets the next restore, or a gateway that finishes this one, go ahead.
func (s *Staged) Close() error { return errors.Join(s.home.Restore().discard(), s.lock.Close()) }

// Stage changes nothing that is in use. It unpacks only once the whole backup has been verified.
func (rs Restore) Stage(ctx context.Context, in io.Reader, recordsOnly bool, by string) (_ *Staged, err error) {
	if err := rs.home.makePrivate(); err != nil {
		return nil, fmt.Errorf("cannot write to the data folder: %w; run this as the gateway's user", err)
	}
	staged := &Staged{home: rs.home, Suffix: ".replaced-" + store.Now().Format("20060102T150405Z")}
	if staged.lock, err = rs.lock(false); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, staged.Close())
		}
	}()
	if exists(rs.home.private(pendingDir)) {
		return nil, errRestoring
	} else if err := rs.discard(); err != nil {
		return nil, err
	}
	c, label, err := readContents(in, func(member string, continued bool, piece []byte) error {
		if ctx.Err() != nil || recordsOnly && strings.HasSuffix(member, packedSuffix) {
			return context.Cause(ctx)
		}
		return spool(rs.home.private(stagedDir, member), continued, piece)
	})
	if err != nil {
		return nil, err
	} else if recordsOnly {
		c = contents{Rows: c.Rows}
	}
	staged.Summary = c.summary(label)
	ring, err := stagedRing(rs.home.private(stagedDir))
	if err != nil {
		return nil, err
	}
	p := plan{newEpoch(ring), slices.Sorted(maps.Keys(c.Volumes)), c.Snapshots, staged.Suffix}
	err = buildStore(ctx, rs.home.private(stagedDir, storeFile), rowsIn(rs.home.private(stagedDir, recordsMember)), func(tx store.Tx) error {
		return errors.Join(dropIncomplete(tx), tx.Masters().Put(p.Master), audit(tx, "restore", "the backup of "+label.Created.Format("2006-01-02 15:04:05 MST"), by))
	})
	if err == nil && len(c.Volumes) > 0 {
		err = rs.stageVolumes(ctx, c.Volumes)
	}
	if err != nil {
		return nil, err
	}
	return staged, keys.WriteFile(rs.home.private(stagedDir, planFile), func(out io.Writer) error { return json.NewEncoder(out).Encode(p) })
}

func spool(path string, continued bool, piece []byte) error {
	flags := os.O_WRONLY | os.O_CREATE | os.O_TRUNC
	if continued {
		flags = os.O_WRONLY | os.O_APPEND
	} else if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(path, flags, 0o600)
	if err != nil {
		return err
	}
	// A volume's archive is unpacked and gone before the commit.
	if _, err = file.Write(piece); err == nil && !strings.Contains(path, "/"+stagedDir+"/volumes/") {
		err = errors.Join(file.Sync(), keys.SyncFolder(filepath.Dir(path)), keys.SyncFolder(filepath.Dir(filepath.Dir(path))))
	}
	return errors.Join(err, file.Close())
}

func stagedRing(dir string) (*keys.Ring, error) {
	hostText, hostErr := os.ReadFile(filepath.Join(dir, hostMember))
	masterText, masterErr := os.ReadFile(filepath.Join(dir, masterMember))
	if err := errors.Join(hostErr, masterErr); err != nil {
		return nil, err
	}
	host, hostErr := ssh.ParsePrivateKey(hostText)
	rings, masterErr := keys.ParseMasters(host, masterText)
	if hostErr != nil || masterErr != nil {
		return nil, damaged(errors.New("its keys cannot be read"))
	}
	return rings[0], nil
}

// dropIncomplete keeps a starting gateway from erasing a volume that has been put to use since the backup.
func dropIncomplete(tx store.Tx) error {
	workspaces, err := tx.Workspaces().All()
	for _, ws := range workspaces {
		if incomplete(ws) {
			err = errors.Join(err, tx.DeleteWorkspace(ws.ID))
		}
	}
	return err
}

func (rs Restore) stageVolumes(ctx context.Context, volumes map[string]totals) error {
	for folder, want := range volumes {
		dir, packed := filepath.Join(rs.stagedVolumes(), folder), rs.home.private(stagedDir, volumeMember(folder))
		if err := errors.Join(context.Cause(ctx), os.MkdirAll(dir, 0o700)); err != nil {
			return err
		}
		file, err := os.Open(packed)
		if err != nil {
			return err
		}
		if err := errors.Join(unpackVolume(dir, file, want), file.Close(), os.Remove(packed)); err != nil {
			return fmt.Errorf("cannot unpack %s/%s: %.300q", volumesDir, folder, err.Error())
		}
	}
	return syncTree(rs.stagedVolumes())
}
