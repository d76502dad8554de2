// Package store keeps the gateway's records, in bbolt or PostgreSQL. Every Update is atomic, and durable when it returns.
package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/notify"
	"github.com/postern-ssh/postern/store/peers"
)

// Format is the version of the stored layout. A change that an older gateway
// would misread raises it and brings a migration.
const Format = 1

// ErrLocked means that another process has the store open.
var ErrLocked = errors.New("the store is in use")

// ErrUnreachable is behind every error that is caused by an unreachable database.
var ErrUnreachable = peers.ErrUnreachable

// backend keeps tables of values in the order of their keys' bytes.
type backend interface {
	view(read func(rows) error) error
	// update runs change once, while no other runs on any replica.
	update(change func(rows) error) error
	Close() error
}

// rows is one transaction. The values that it gives are good only until its end.
type rows interface {
	// get returns nil for a missing row.
	get(table, key string) ([]byte, error)
	put(table, key string, value []byte) error
	delete(table, key string) error
	// scan stops when visit returns false. visit may use the transaction.
	scan(within span, visit func(key string, value []byte) bool) error
	tables() ([]string, error)
}

// span is the keys of a table from one, and before another.
type span struct {
	table, from, before string
	backward            bool
}

// Store is safe for concurrent use.
type Store struct {
	// Changed is notified after every Update that commits, on any replica.
	Changed notify.Notifier
	// Peers is nil for a store that only one gateway can use.
	Peers *peers.Group
	// Observe, if set before use, is told of each transaction. failed means that the store did, and not the callback.
	Observe func(write bool, took time.Duration, failed bool)

	backend backend
}

// IsPostgres tells the two kinds of location apart.
func IsPostgres(location string) bool {
	return strings.HasPrefix(location, "postgres://") || strings.HasPrefix(location, "postgresql://")
}

// Open opens or creates the store at a postgres:// URL, a bbolt:// URL or a path. It holds a file's lock until Close.
func Open(ctx context.Context, location string) (*Store, error) {
	if !IsPostgres(location) {
		file, err := openBolt(strings.TrimPrefix(location, "bbolt://"))
		if err != nil {
			return nil, err
		}
		return &Store{backend: file}, nil
	}
	database, err := openPostgres(ctx, location)
	if err != nil {
		return nil, err
	}
	s := &Store{backend: database, Peers: database.peers}
	changedTopic.Subscribe(s.Peers, func(struct{}) { s.Changed.Notify() })
	return s, nil
}

func checkFormat(found string) error {
	if found != strconv.Itoa(Format) {
		return fmt.Errorf("it has format %q and this gateway reads format %d; run the newer Postern that wrote it", found, Format)
	}
	return nil
}

// Close waits for open transactions.
func (s *Store) Close() error { return s.backend.Close() }

// Tx is a consistent view of all records. It must not outlive its callback.
type Tx struct{ tx rows }

// View runs read with a read-only transaction.
func (s *Store) View(read func(Tx) error) error { return s.transact(false, s.backend.view, read) }

func (s *Store) transact(write bool, within func(func(rows) error) error, use func(Tx) error) error {
	began := time.Now()
	var refusal error
	err := within(func(tx rows) error {
		refusal = use(Tx{tx})
		return refusal
	})
	if s.Observe != nil {
		s.Observe(write, time.Since(began), err != nil && refusal == nil || errors.Is(err, ErrUnreachable))
	}
	return err
}

// Update runs change alone, and commits unless it returns an error.
func (s *Store) Update(change func(Tx) error) error {
	err := s.UpdateQuietly(change)
	if err == nil {
		s.Notify()
	}
	return err
}

// UpdateQuietly is for the bookkeeping of a read, which must not make listeners read again.
func (s *Store) UpdateQuietly(change func(Tx) error) error {
	return s.transact(true, s.backend.update, change)
}

const changedTopic peers.Broadcast[struct{}] = "changed"

// Notify signals Changed on every replica, for what lists show beside the records.
func (s *Store) Notify() {
	s.Changed.Notify()
	changedTopic.Publish(s.Peers, struct{}{})
}

// Read is View for a callback with a result.
func Read[T any](s *Store, read func(Tx) (T, error)) (result T, err error) {
	err = s.View(func(tx Tx) error {
		result, err = read(tx)
		return err
	})
	return result, err
}
