package operator

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

// KeyFiles loads the keys that belong to a store, and removes a master key after its rotation.
type KeyFiles struct{ home Home }

// KeyFiles returns the KeyFiles of h.
func (h Home) KeyFiles() KeyFiles { return KeyFiles{h} }

// Ring returns the keys that go with the records, and makes those that are missing.
func (kf KeyFiles) Ring(tx store.Tx) (*keys.Ring, error) {
	if err := kf.requireMasterKey(tx); err != nil {
		return nil, err
	} else if err := os.MkdirAll(kf.home.Keys, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the keys folder: %w; name another with --keys", err)
	}
	rings, current, err := kf.loadRings(tx)
	if err != nil {
		return nil, err
	}
	return rings[current], nil
}

func (kf KeyFiles) loadRings(tx store.Tx) (rings []*keys.Ring, current int, err error) {
	master, err := tx.Master()
	if err != nil {
		return nil, 0, err
	}
	if rings, err = keys.LoadRings(kf.home.Keys); err != nil {
		return nil, 0, err
	}
	current = slices.IndexFunc(rings, func(r *keys.Ring) bool { return !master.Excludes(r.ID(), r.Fingerprint()) })
	if current < 0 {
		return nil, 0, fmt.Errorf("%s is not the master key that encrypts this store: it is from before or after a rotation; put the key %s there, or restore store and keys together with postern restore",
			kf.home.masterFile(), master.Fingerprint)
	}
	return rings, current, nil
}

// readRings is loadRings for keys that must be there already.
func (kf KeyFiles) readRings(tx store.Tx) (rings []*keys.Ring, current int, err error) {
	for _, name := range []string{keys.HostFile, keys.MasterFile} {
		if _, err := os.Stat(filepath.Join(kf.home.Keys, name)); err != nil {
			return nil, 0, fmt.Errorf("cannot read the gateway's keys: %w; use the same --data and --keys as for postern serve", err)
		}
	}
	if rings, current, err = kf.loadRings(tx); err != nil || !kf.home.Shared() {
		return rings, current, err
	}
	bound, err := tx.BoundTo()
	return rings, current, cmp.Or(err, kf.requireBound(bound, rings[current]))
}

// Claim binds a database to ring's gateway, unless it is another's.
func (kf KeyFiles) Claim(tx store.Tx, ring *keys.Ring) error {
	bound, err := tx.ClaimFor(ring.ID())
	return cmp.Or(err, kf.requireBound(bound, ring))
}

func (kf KeyFiles) requireBound(bound string, ring *keys.Ring) error {
	if bound != "" && bound != ring.ID() {
		return fmt.Errorf("the database belongs to a gateway with another master key than the one in %s; set --keys to the folder with that gateway's keys, or use another database", kf.home.Keys)
	}
	return nil
}
