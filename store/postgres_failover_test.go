//go:build linux

package store

import (
	"errors"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/store/peers"
	"github.com/postern-ssh/postern/store/storetest"
)

// demote leaves the server's connections open, as some managed databases do. It returns once they have been told.
func demote(server *storetest.Server) {
	server.Exec("ALTER SYSTEM SET default_transaction_read_only = on")
	server.Exec("SELECT pg_reload_conf()")
	server.Exec("SELECT") // the server takes this connection only after it has signalled the others
}

func withHosts(server *storetest.Server, addresses ...string) string {
	return strings.Replace(server.URL, server.Address(), strings.Join(addresses, ","), 1)
}

func putUser(s *Store, name string) error {
	return s.Update(func(tx Tx) error { return tx.Users().Put(User{Name: name}) })
}

func getUser(s *Store, name string) error {
	_, err := Read(s, func(tx Tx) (User, error) { return tx.Users().Get(name) })
	return err
}

func TestPostgresPoolLeavesADemotedPrimary(t *testing.T) {
	t.Parallel()
	old := storetest.NewServer(t, "127.0.0.1")
	open(t, old.URL)
	next := old.Standby()
	url := withHosts(old, next.Address(), old.Address())
	reader, writer, alone := open(t, url), open(t, url), open(t, old.URL)
	check(t, putUser(writer, "al"))

	next.Exec("SELECT pg_promote()")
	demote(old)
	check(t, putUser(writer, "bo"))
	check(t, getUser(reader, "bo"))
	if err := getUser(alone, "al"); !errors.Is(err, ErrUnreachable) {
		t.Errorf("a read of the old primary gave %v", err)
	}
}

func TestPostgresMemberLeavesADemotedPrimary(t *testing.T) {
	t.Parallel()
	old := storetest.NewServer(t, "127.0.0.1")
	open(t, old.URL)
	next := old.Standby()
	url := withHosts(old, old.Address(), next.Address())
	before := open(t, url)
	check(t, before.Peers.Join(t.Context(), slog.New(slog.DiscardHandler)))
	lock, err := before.Peers.Lock(t.Context(), "workspace")
	check(t, err)

	next.Exec("SELECT pg_promote()")
	demote(old)
	<-lock.Term().Done()
	if err := lock.Lost(); !errors.Is(err, peers.ErrReadOnly) {
		t.Errorf("the lock was lost with %v", err)
	}
	awaitMember(t, before)
	after := open(t, next.URL)
	check(t, after.Peers.Join(t.Context(), slog.New(slog.DiscardHandler)))
	changed := before.Changed.Listen(t.Context())
	check(t, putUser(after, "al"))
	<-changed
	check(t, getUser(before, "al"))
}

func awaitMember(t *testing.T, s *Store) {
	for changes := s.Peers.MemberChanges(t.Context()); ; <-changes {
		if lock, err := s.Peers.Lock(t.Context(), "member"); err == nil {
			lock.Unlock()
			return
		}
	}
}

// Both of a member's connections first wait for the lost host, which takes longer than peers.SessionTimeout in all.
func TestPostgresJoinsPastASilentHost(t *testing.T) {
	t.Parallel()
	server := storetest.NewServer(t, "127.0.0.1")
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer silent.Close()
	s := open(t, withHosts(server, silent.Addr().String(), server.Address()))
	check(t, s.Peers.Join(t.Context(), slog.New(slog.DiscardHandler)))
	check(t, putUser(s, "al"))
}
