package store

import "errors"

// Master says which master key seals the records. A store has none before its first rotation or restore.
type Master struct {
	Gateway     string `json:"gateway"` // the id that all of a gateway's master keys share
	Fingerprint string `json:"fingerprint"`
	// Epoch is new after each rotation and restore. A gateway that started in another epoch must restart.
	Epoch string `json:"epoch"`
	// Leftovers means that sandboxes of the epoch before may still be running.
	Leftovers bool `json:"leftovers"`
}

func (Master) key() string { return "master" }

// Masters holds at most one record.
func (tx Tx) Masters() Table[Master] { return Table[Master]{tx.tx, "master"} }

// Master is empty for a store that has none.
func (tx Tx) Master() (Master, error) { return tx.Masters().GetOr(Master{}) }

// Excludes reports whether the key is one of this gateway's, but not the one in use.
func (m Master) Excludes(gateway, fingerprint string) bool {
	return m.Gateway == gateway && m.Fingerprint != fingerprint
}

// RequireMaster fails a transaction that is about to seal with a key that was rotated away a moment ago.
func (tx Tx) RequireMaster(gateway, fingerprint string) error {
	master, err := tx.Master()
	if err == nil && master.Excludes(gateway, fingerprint) {
		return errors.New("the master key has been rotated, and this gateway is about to restart")
	}
	return err
}
