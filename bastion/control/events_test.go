package control

import (
	"context"
	"errors"
	"log/slog"
	"testing"

	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

func TestChanges(t *testing.T) {
	records, err := store.Open(t.Context(), t.TempDir()+"/db")
	if err != nil {
		t.Fatal(err)
	}
	defer records.Close()
	events := journal.New(records, slog.New(slog.DiscardHandler))
	c := New(Config{Store: records, Journal: events})
	alice := Actor{User: "alice", Certificate: true}
	if _, err := c.Events.Changes(t.Context(), alice); !errors.Is(err, errRevoked) {
		t.Errorf("a stranger got %v", err)
	}
	if err := c.Users.SeedAdmin("alice", nil); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	changes, err := c.Events.Changes(ctx, alice)
	step := func(what string, signals int, err error) {
		t.Helper()
		if err != nil || len(changes) != signals {
			t.Fatalf("%s left %d signals: %v", what, len(changes), err)
		}
		for range signals {
			<-changes
		}
	}
	step("listening", 0, err)
	step("two changes", 1, errors.Join(
		records.Update(func(tx store.Tx) error { return tx.Workspaces().Put(store.Workspace{ID: "w", Owner: "alice"}) }),
		records.Update(func(tx store.Tx) error { return tx.Drafts().Put(store.Draft{ID: "w-1", Revision: 1}) })))
	drafts, err := c.Drafts.List(alice, "", "")
	step("marking a draft as seen", 1-len(drafts), err)
	events.Hit("w-1")
	events.Flush()
	step("a draft's count", 1, nil)
	_, err = c.Sessions.register(ctx, alice, nil)
	step("a session", 1, err)
	cancel()
	for range changes { // until it is closed
		continue
	}
}
