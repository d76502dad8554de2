//go:build linux

package store

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/store/storetest"
)

func TestPostgresIsShared(t *testing.T) {
	t.Parallel()
	url := storetest.Postgres(t)
	var stores [3]*Store
	var starts errgroup.Group // all find the schema missing
	for i := range stores {
		starts.Go(func() (err error) {
			if stores[i], err = Open(t.Context(), url); err != nil {
				return err
			}
			t.Cleanup(func() { _ = stores[i].Close() })
			return stores[i].Peers.Join(t.Context(), slog.New(slog.DiscardHandler))
		})
	}
	check(t, starts.Wait())
	changed := stores[1].Changed.Listen(t.Context())
	check(t, stores[0].Update(func(tx Tx) error { return tx.Users().Put(User{Name: "al"}) }))
	<-changed
	countTogether(t, stores[:]...)
}

func TestPostgresOutage(t *testing.T) {
	t.Parallel()
	server := storetest.NewServer(t, "127.0.0.1")
	s := open(t, server.URL)
	check(t, s.Update(func(tx Tx) error { return tx.Users().Put(User{Name: "al"}) }))
	// Some callers take any error of Get for a missing record, which must never be committed or returned as a fact.
	careless := func(tx Tx) error {
		server.Stop()
		_, _ = tx.Users().Get("al")
		return nil
	}
	for _, transact := range []func(func(Tx) error) error{s.View, s.Update} {
		if err := transact(careless); !errors.Is(err, ErrUnreachable) {
			t.Errorf("within a transaction: %v", err)
		}
		if err := transact(careless); !errors.Is(err, ErrUnreachable) || strings.Contains(err.Error(), storetest.Password) {
			t.Errorf("before one: %v", err)
		}
		server.Start()
		_, err := Read(s, func(tx Tx) (User, error) { return tx.Users().Get("al") })
		check(t, err)
	}
	server.Stop()
	server.Start()
	check(t, s.Update(func(tx Tx) error { return tx.Users().Delete("al") }))
}

func TestPostgresRefusals(t *testing.T) {
	t.Parallel()
	server := storetest.NewServer(t, "127.0.0.1")
	refuses := func(url, want string) {
		t.Helper()
		if _, err := Open(t.Context(), url); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), storetest.Password) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	refuses(strings.Replace(server.URL, storetest.Password, storetest.Password+"x", 1), "password authentication failed")
	refuses(strings.Replace(server.URL, storetest.Password, storetest.Password+"/%zz#", 1), "percent-encoded")
	refuses(strings.Replace(server.URL, "/postgres?", "/absent?", 1), "does not exist")
	refuses(server.URL+"&default_transaction_read_only=on", "primary server")
	open(t, server.URL)
	for _, c := range [][3]string{
		{"UPDATE postern_store SET format = 99", "newer Postern", "UPDATE postern_store SET format = 1"},
		{"INSERT INTO postern_migrations VALUES (99)", "newer Postern", "DELETE FROM postern_migrations WHERE version = 99"},
		{"ALTER TABLE postern_records RENAME TO away", "from a backup", "ALTER TABLE away RENAME TO postern_records"},
	} {
		server.Exec(c[0])
		refuses(server.URL, c[1])
		server.Exec(c[2])
	}
	open(t, server.URL)
}
