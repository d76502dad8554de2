package operator

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/store"
)

// A rotation has three steps, and a gateway can start after any of them, since the store names the key in use:
//
//  1. The next key is added to the file.
//  2. One transaction reseals all values and names that key.
//  3. Retire drops what the old key could open, and then that key.

func writeFile(path string, data []byte) error {
	return keys.WriteFile(path, func(out io.Writer) error { _, err := out.Write(data); return err })
}

// Masters implements Operations. A next key that the file has already is kept, since some replica may know it.
func (d Direct) Masters(_ context.Context, r Request) ([]byte, error) {
	return store.Read(d.Records, func(tx store.Tx) ([]byte, error) {
		rings, current, err := d.KeyFiles().readRings(tx)
		if err != nil {
			return nil, err
		} else if !r.Next {
			return keys.FormatMasters(rings[current]), nil
		}
		return keys.FormatMasters(append(rings, rings[current].Next())[current : current+2]...), nil
	})
}

// Rotated describes a rotation.
type Rotated struct {
	Fingerprint string
	Providers   int
	Prepared    bool // the next key was in the file already
}

// Rotate takes the first two steps. With a shared store the first is the operator's, who alone can reach every replica's file.
func (d Direct) Rotate(_ context.Context, r Request) (done Rotated, err error) {
	err = d.Records.Update(func(tx store.Tx) error {
		rings, current, err := d.KeyFiles().readRings(tx)
		if err != nil {
			return err
		}
		prepared := current+1 < len(rings)
		if !prepared && d.Shared() {
			return errors.New("every replica needs the next key first; run `postern keys print --next >next`, replace each replica's master_key with that file, and run this again. Nothing was changed")
		}
		rings = append(rings, rings[current].Next())
		old, next := rings[current], rings[current+1]
		done.Fingerprint, done.Prepared = next.Fingerprint(), prepared
		if done.Providers, err = reseal(tx, old, next); err != nil {
			return err
		}
		if !prepared {
			if err := writeFile(d.masterFile(), keys.FormatMasters(old, next)); err != nil {
				return fmt.Errorf("cannot add the next key: %w; run `postern keys print --next >next`, replace master_key with that file, and run this again. Nothing was changed", err)
			}
		}
		return errors.Join(tx.Masters().Put(newEpoch(next)), audit(tx, "keys rotate", done.Fingerprint, r.By))
	})
	return done, err
}

func reseal(tx store.Tx, old, next *keys.Ring) (count int, err error) {
	providers, err := tx.Providers().All()
	for _, record := range providers {
		if err := provider.Reseal(old, next, &record); err != nil {
			return 0, fmt.Errorf("%s: %w; put the right master_key back, or have that provider deleted. Nothing was changed", record.Key(), err)
		}
		err = errors.Join(err, tx.Providers().Put(record))
	}
	return len(providers), err
}

func newEpoch(ring *keys.Ring) store.Master {
	return store.Master{Gateway: ring.ID(), Fingerprint: ring.Fingerprint(), Epoch: rand.Text(), Leftovers: true}
}

// Retire takes the last step, if one is due. The caller holds the data folder, and has the store closed.
func (kf KeyFiles) Retire(ctx context.Context) error {
	text, _ := os.ReadFile(kf.home.masterFile())
	if found, _ := keys.ParseMasters(nil, text); len(found) < 2 {
		return nil
	}
	records, err := kf.home.Folder().OpenStore(ctx)
	if err != nil {
		return err
	}
	defer records.Close()
	return records.View(func(tx store.Tx) error {
		rings, current, err := kf.readRings(tx)
		if err != nil || current == 0 {
			return err
		}
		if !kf.home.Shared() {
			if err := rewrite(ctx, kf.home.Store, tx); err != nil {
				return fmt.Errorf("cannot rewrite the store to remove data that the old master key encrypted: %w; the next start tries again", err)
			}
		}
		if err := writeFile(kf.home.masterFile(), keys.FormatMasters(rings[current:]...)); err != nil {
			return fmt.Errorf("the old master key is no longer used, but cannot be removed: %w; run `postern keys print >new`, and replace master_key with that file", err)
		}
		return nil
	})
}

// rewrite replaces a bbolt file with a copy of its records, since its free pages keep earlier versions of them.
func rewrite(ctx context.Context, path string, tx store.Tx) error {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	temp := path + ".new"
	defer os.Remove(temp)
	if err := os.RemoveAll(temp); err != nil {
		return err
	}
	if err := buildStore(ctx, temp, tx.Export, func(store.Tx) error { return nil }); err != nil {
		return err
	}
	return rename(temp, path)
}
