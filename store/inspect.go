package store

import (
	"cmp"
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
	bolt "go.etcd.io/bbolt"
)

// Inspect makes the checks of Open on a postgres:// URL or a path, and then calls read. It changes nothing.
// A file that is not there yet passes without that call.
func Inspect(ctx context.Context, location string, read func(Tx) error) error {
	if !IsPostgres(location) {
		return inspectBolt(location, read)
	}
	pool, err := newPool(ctx, location)
	if err != nil {
		return err
	}
	defer pool.Close()
	return migrate(ctx, pool, func(_ context.Context, tx pgx.Tx, _ string) error {
		rows := &databaseRows{conn: tx.Conn()}
		err := read(Tx{rows})
		return cmp.Or(rows.failure, err)
	})
}

func inspectBolt(path string, read func(Tx) error) error {
	if unwritten(path) {
		return nil
	} else if err := checkFile(path); err != nil {
		return explainOpen(path, err)
	}
	db, _, err := openFile(path, bolt.Options{ReadOnly: true})
	if err != nil {
		return explainOpen(path, err)
	}
	defer db.Close()
	return db.View(func(tx *bolt.Tx) error {
		if err := prepare(tx); err != nil {
			return fmt.Errorf("cannot use the store %s: %w", path, err)
		}
		return read(Tx{&boltRows{tx: tx}})
	})
}
