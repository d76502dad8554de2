//go:build linux

package workspace

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/sandbox/workspace/oplock"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/storetest"
)

func TestALostLockWritesNoPhase(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	server := storetest.NewServer(t, "127.0.0.1")
	db, err := store.Open(t.Context(), server.URL)
	check(err)
	defer db.Close()
	check(db.Peers.Join(t.Context(), slog.New(slog.DiscardHandler)))
	check(db.Update(func(tx store.Tx) error { return tx.Workspaces().Put(store.Workspace{ID: "w", Owner: "al"}) }))
	r := records{store: db, events: events.New(db)}
	held, err := oplock.New(t.Context(), db.Peers).Acquire(t.Context(), "w")
	check(err)
	defer held.Release()
	check(r.change(held, "w", func(ws *store.Workspace) { ws.Phase = store.Ready }))

	memberChanges := db.Peers.MemberChanges(t.Context())
	server.Exec("SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'")
	<-held.Term().Done()
	// A new lock shows that the replica is a member again, which alone would let it write.
	for ; ; <-memberChanges {
		if lock, err := db.Peers.Lock(t.Context(), "other"); err == nil {
			lock.Unlock()
			break
		}
	}
	refusal := r.change(held, "w", func(ws *store.Workspace) { ws.Phase = store.Sleeping })
	ws, err := db.Workspace("w")
	check(err)
	if !errors.Is(refusal, store.ErrUnreachable) || ws.Phase != store.Ready {
		t.Errorf("the change gave %v, and the phase is %s", refusal, ws.Phase)
	}
}
