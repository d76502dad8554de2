package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/postern-ssh/postern/store/peers"
)

const (
	// defaultConnections is the pool's size unless the URL has pool_max_conns.
	defaultConnections = 16
	connectTimeout     = 5 * time.Second
	// statementTimeout is above peers.SessionTimeout, for which a frozen replica can hold the writers' lock.
	statementTimeout = 3 * peers.SessionTimeout
)

// database keeps all tables in one of PostgreSQL's, so that both back ends hold the same rows.
type database struct {
	pool  *pgxpool.Pool
	peers *peers.Group
	// writing lets one Update at a time wait for writersLock, so that the others take up no connection.
	writing     chan struct{}
	writersLock int64
}

// newPool connects at its first use.
func newPool(ctx context.Context, url string) (*pgxpool.Pool, error) {
	config, err := parsePostgresURL(url)
	if err != nil {
		return nil, err
	}
	return pgxpool.NewWithConfig(ctx, config)
}

func openPostgres(ctx context.Context, url string) (*database, error) {
	pool, err := newPool(ctx, url)
	if err != nil {
		return nil, err
	}
	var secret string
	if err := migrate(ctx, pool, func(ctx context.Context, tx pgx.Tx, found string) error {
		secret = found
		return tx.Commit(ctx)
	}); err != nil {
		pool.Close()
		return nil, err
	}
	// The heartbeat is the first to notice a lost server. Each of the pool's connections would have to time out by itself.
	group := peers.New(pool.Config().ConnConfig, secret, pool.Reset)
	return &database{pool: pool, peers: group, writing: make(chan struct{}, 1), writersLock: group.Key("writers")}, nil
}

func (d *database) Close() error {
	d.peers.Leave()
	d.pool.Close()
	return nil
}

func (d *database) view(read func(rows) error) error {
	return d.transact("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", read)
}

func (d *database) update(change func(rows) error) error {
	// A replica that the others consider gone could not notify them of its change.
	if err := d.peers.Await(context.Background()); err != nil {
		return err
	}
	select {
	case d.writing <- struct{}{}:
		defer func() { <-d.writing }()
	case <-time.After(statementTimeout):
		return fmt.Errorf("%w: too many changes are waiting", ErrUnreachable)
	}
	// Each statement after the lock sees all that the last holder committed.
	return d.transact(fmt.Sprintf(`BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = %d;
		SELECT pg_advisory_xact_lock(%d)`, peers.SessionTimeout.Milliseconds(), d.writersLock), change)
}

// transact fails if any statement has, even where use took the error for a missing record.
func (d *database) transact(begin string, use func(rows) error) error {
	conn, err := d.begin(begin)
	if err != nil {
		return err
	}
	defer conn.Release() // which closes one that is still in a transaction
	tx := &databaseRows{conn: conn.Conn()}
	if err := use(tx); err != nil || tx.failure != nil {
		failure := tx.failure
		tx.failure = nil
		_ = tx.run(func(ctx context.Context) error { _, err := conn.Exec(ctx, "ROLLBACK"); return err })
		return cmp.Or(failure, err)
	}
	return tx.run(func(ctx context.Context) error { _, err := conn.Exec(ctx, "COMMIT"); return err })
}

// begin tries twice, since after a restart or a failover the pool's connections are dead, or lead to a server that is no longer the primary.
func (d *database) begin(statement string) (conn *pgxpool.Conn, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), statementTimeout)
	defer cancel()
	for range 2 {
		if conn, err = d.pool.Acquire(ctx); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
		} else if err = execOnPrimary(ctx, conn.Conn().PgConn(), statement); err == nil {
			return conn, nil
		}
		conn.Release()
		d.pool.Reset()
	}
	return nil, classify(err)
}

// classify marks temporary errors that the statement did not cause.
func classify(err error) error {
	// Those classes: the connection, the transaction's state (a standby), resources, and the operator.
	if answer, ok := errors.AsType[*pgconn.PgError](err); err == nil || ok && !slices.Contains([]string{"08", "25", "53", "57"}, answer.Code[:2]) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnreachable, err)
}
