package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// migrations lead from an empty schema to today's. One that has been released never changes.
var migrations = []string{
	`CREATE TABLE postern_records (kind text COLLATE "C", key bytea, value bytea NOT NULL, PRIMARY KEY (kind, key));
	CREATE TABLE postern_store (format integer NOT NULL, secret text NOT NULL, sole boolean PRIMARY KEY DEFAULT true CHECK (sole));
	INSERT INTO postern_store VALUES (1, replace(gen_random_uuid()::text, '-', ''))`,
}

const (
	// oldestServer has idle_session_timeout, by which a frozen replica loses its locks.
	oldestServer = 14
	// migrationsLock is "postern" in ASCII.
	migrationsLock = 0x706f737465726e
)

// migrate brings the schema up to date in a transaction, which is undone unless finish commits it.
// The secret names the replicas' channel and locks.
func migrate(ctx context.Context, pool *pgxpool.Pool, finish func(ctx context.Context, tx pgx.Tx, secret string) error) error {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	unusable := func(err error) error {
		connection := pool.Config().ConnConfig
		return fmt.Errorf("cannot use the database %s at %s: %w", connection.Database, connection.Host, err)
	}
	tx, err := pool.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.ReadCommitted})
	if err != nil {
		return unusable(fmt.Errorf("%w; check that it is running, and check the address, user and password in the store's URL", err))
	}
	defer func() { _ = tx.Rollback(ctx) }()
	secret, err := applyMigrations(ctx, tx)
	if err == nil {
		err = finish(ctx, tx, secret)
	}
	if err != nil {
		return unusable(err)
	}
	return nil
}

func applyMigrations(ctx context.Context, tx pgx.Tx) (secret string, err error) {
	var server, applied, format int
	if err := tx.QueryRow(ctx, "SELECT current_setting('server_version_num')::integer / 10000 FROM pg_advisory_xact_lock($1)", migrationsLock).Scan(&server); err != nil {
		return "", err
	} else if server < oldestServer {
		return "", fmt.Errorf("it is PostgreSQL %d; use %d or later", server, oldestServer)
	}
	if _, err := tx.Exec(ctx, "CREATE TABLE IF NOT EXISTS postern_migrations (version integer PRIMARY KEY, applied timestamptz NOT NULL DEFAULT now())"); err != nil {
		return "", fmt.Errorf("%w; the user in the store's URL must be able to create tables, on the primary server", err)
	}
	if err := tx.QueryRow(ctx, "SELECT coalesce(max(version), 0) FROM postern_migrations").Scan(&applied); err != nil {
		return "", err
	} else if applied > len(migrations) {
		return "", fmt.Errorf("its schema has version %d and this gateway knows %d; run the newer Postern that wrote it", applied, len(migrations))
	}
	for ; applied < len(migrations); applied++ {
		if _, err := tx.Exec(ctx, fmt.Sprintf("%s; INSERT INTO postern_migrations VALUES (%d)", migrations[applied], applied+1)); err != nil {
			return "", fmt.Errorf("migration %d failed, and nothing was changed: %w", applied+1, err)
		}
	}
	_, missing := tx.Exec(ctx, "SELECT FROM postern_records LIMIT 1")
	if missing == nil {
		missing = tx.QueryRow(ctx, "SELECT format, secret FROM postern_store").Scan(&format, &secret)
	}
	if missing != nil {
		return "", errors.Join(missing, errors.New("part of the store is missing; restore it from a backup"))
	}
	return secret, checkFormat(strconv.Itoa(format))
}
