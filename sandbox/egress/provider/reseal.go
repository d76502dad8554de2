package provider

import (
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

// Reseal moves a record's values from one master key to another.
func Reseal(from, to *keys.Ring, record *store.Provider) error {
	opened, err := Open(from, *record)
	if err != nil {
		return err
	}
	return Seal(to, record, opened.Values)
}
