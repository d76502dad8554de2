package operator

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

func errExists(what string) error {
	return fmt.Errorf("%s already exists; add --replace to replace it with the backup, or restore to another --data folder and store", what)
}

// CheckVacant fails if there is a store, which is worth knowing before a long backup is read.
func (rs Restore) CheckVacant(ctx context.Context) error {
	if !rs.home.Shared() {
		if holdsData(rs.home.Store) {
			return errExists("the store " + rs.home.Store)
		}
		return nil
	}
	records, err := store.Open(ctx, rs.home.Store)
	if err != nil {
		return err
	}
	defer records.Close()
	return records.View(requireEmpty)
}

func requireEmpty(tx store.Tx) error {
	empty, err := tx.Empty()
	if err == nil && !empty {
		return errExists("a gateway's store")
	}
	return err
}

func readPlan(dir string) (p plan, err error) {
	text, err := os.ReadFile(filepath.Join(dir, planFile))
	if err != nil {
		return p, err
	}
	err = json.Unmarshal(text, &p)
	return p, err
}

// move is something staged, and where it belongs.
type move struct{ from, to string }

// moves leaves out the keys that are in place already, as those in a read-only Secret must be.
func (rs Restore) moves(dir string, p plan) (state, volumes []move) {
	if !rs.home.Shared() {
		state = append(state, move{filepath.Join(dir, storeFile), rs.home.Store})
	}
	host := move{filepath.Join(dir, hostMember), filepath.Join(rs.home.Keys, keys.HostFile)}
	staged, _ := os.ReadFile(host.from)
	if present, _ := os.ReadFile(host.to); !bytes.Equal(bytes.TrimSpace(present), bytes.TrimSpace(staged)) {
		state = append(state, host)
	}
	present, _ := os.ReadFile(rs.home.masterFile())
	rings, _ := keys.ParseMasters(nil, present)
	if !slices.ContainsFunc(rings, func(r *keys.Ring) bool { return r.ID() == p.Master.Gateway && r.Fingerprint() == p.Master.Fingerprint }) {
		state = append(state, move{filepath.Join(dir, masterMember), rs.home.masterFile()})
	}
	for _, folder := range p.Volumes {
		volumes = append(volumes, move{filepath.Join(rs.stagedVolumes(), folder), filepath.Join(rs.home.Data, volumesDir, folder)})
	}
	return state, volumes
}

// Commit makes the staged restore final. The caller holds the data folder's lock, and some process holds the Staged.
func (rs Restore) Commit(ctx context.Context, r Request) error {
	p, err := readPlan(rs.home.private(stagedDir))
	if err != nil {
		return err
	}
	state, volumes := rs.moves(rs.home.private(stagedDir), p)
	for _, m := range state {
		if err := checkWritable(filepath.Dir(resolve(m.to))); err != nil && filepath.Dir(m.to) == filepath.Clean(rs.home.Keys) && m.to != rs.home.Store {
			return fmt.Errorf("the backup has another %s, and the keys folder is not writable: %w; extract the keys with `tar -xf BACKUP keys`, and put them in that folder first", filepath.Base(m.to), err)
		} else if err != nil {
			return fmt.Errorf("cannot write the store: %w; run this as the gateway's user", err)
		}
	}
	if len(p.Snapshots) > 0 {
		if err := checkWritable(rs.home.Snapshots); err != nil {
			return fmt.Errorf("cannot write snapshot archives: %w; give another --snapshot-dir, or leave them out with --records-only", err)
		}
	}
	for _, m := range slices.Concat(state, volumes) {
		if !r.Replace && holdsData(m.to) {
			return errExists(m.to)
		}
	}
	if err := rename(rs.home.private(stagedDir), rs.home.private(pendingDir)); err != nil || !rs.home.Shared() {
		return err
	}
	return rs.importPending(ctx, p.Master.Gateway, r.Replace)
}

func checkWritable(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	probe, err := os.CreateTemp(dir, ".probe-*")
	if err != nil {
		return err
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
}

func (rs Restore) importPending(ctx context.Context, gateway string, replace bool) error {
	staged, err := store.Open(ctx, rs.home.private(pendingDir, storeFile))
	if err != nil {
		return err
	}
	defer staged.Close()
	records, err := store.Open(ctx, rs.home.Store)
	if err != nil {
		return err
	}
	defer records.Close()
	return records.Update(func(tx store.Tx) error {
		makeRoom := requireEmpty
		if replace {
			makeRoom = store.Tx.Clear
		}
		if err := makeRoom(tx); err != nil {
			return err
		}
		if err := staged.View(func(from store.Tx) error { return from.Export(tx.Import) }); err != nil {
			return err
		}
		_, err := tx.ClaimFor(gateway)
		return err
	})
}
