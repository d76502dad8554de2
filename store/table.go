package store

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
)

// ErrNotFound means that no record has the key.
var ErrNotFound = errors.New("no such record")

// beyond sorts after every key that it could be the rest of: keys are UTF-8, which has no such byte.
const beyond = "\xff"

// Record is a value that knows its key in a Table.
type Record interface{ key() string }

// Table holds records of one type as JSON, ordered by key. It appears
// with its first record, so a new table needs no migration.
type Table[R Record] struct {
	tx   rows
	name string
}

// Get returns ErrNotFound for a missing record.
func (t Table[R]) Get(key string) (none R, err error) {
	data, err := t.tx.get(t.name, key)
	if data == nil {
		return none, cmp.Or(err, ErrNotFound)
	}
	return t.decode(key, data)
}

// GetOr returns fallback for a missing record.
func (t Table[R]) GetOr(fallback R) (R, error) {
	record, err := t.Get(fallback.key())
	if errors.Is(err, ErrNotFound) {
		return fallback, nil
	}
	return record, err
}

// Put creates or replaces a record.
func (t Table[R]) Put(record R) error {
	data, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return t.tx.put(t.name, record.key(), data)
}

// Delete succeeds for a missing record too.
func (t Table[R]) Delete(key string) error { return t.tx.delete(t.name, key) }

// All returns every record.
func (t Table[R]) All() ([]R, error) { return t.WithPrefix("") }

// WithPrefix returns the records whose keys start with prefix.
func (t Table[R]) WithPrefix(prefix string) (records []R, err error) {
	if err := t.scan(span{t.name, prefix, prefix + beyond, false}, func(r R) bool { records = append(records, r); return true }); err != nil {
		return nil, err
	}
	return records, nil
}

// Forward visits the records whose keys sort after the one given, until visit returns false.
func (t Table[R]) Forward(after string, visit func(R) bool) error {
	return t.scan(span{t.name, after + "\x00", beyond, false}, visit)
}

// Backward visits the records whose keys start with prefix, last first, until visit returns false.
func (t Table[R]) Backward(prefix string, visit func(R) bool) error {
	return t.scan(span{t.name, prefix, prefix + beyond, true}, visit)
}

func (t Table[R]) scan(within span, visit func(R) bool) (damage error) {
	err := t.tx.scan(within, func(key string, data []byte) bool {
		var record R
		record, damage = t.decode(key, data)
		return damage == nil && visit(record)
	})
	return cmp.Or(err, damage)
}

// DeleteAll removes the records whose keys start with prefix.
func (t Table[R]) DeleteAll(prefix string) error {
	records, err := t.WithPrefix(prefix)
	for _, record := range records {
		err = errors.Join(err, t.Delete(record.key()))
	}
	return err
}

func (t Table[R]) decode(key string, data []byte) (record R, err error) {
	if err := json.Unmarshal(data, &record); err != nil {
		return record, fmt.Errorf("the record %q in %s is damaged: %w", key, t.name, err)
	}
	return record, nil
}
