//go:build linux

package workspace

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/storetest"
)

func TestALostTurnWritesNoPhase(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	server := storetest.NewServer(t, "127.0.0.1")
	records, err := store.Open(t.Context(), server.URL)
	check(err)
	defer records.Close()
	check(records.Peers.Join(t.Context(), slog.New(slog.DiscardHandler)))
	check(records.Update(func(tx store.Tx) error { return tx.Workspaces().Put(store.Workspace{ID: "w", Owner: "al"}) }))
	m := NewManager(Config{Store: records})
	s, err := m.hold("w")
	check(err)
	defer m.drop(s)
	check(m.takeTurn(t.Context(), s))
	defer s.endTurn()
	check(m.change("w", func(ws *store.Workspace) { ws.Phase = store.Ready }))

	shifts := records.Peers.Shifts(t.Context())
	server.Exec("SELECT pg_terminate_backend(pid) FROM pg_locks WHERE locktype = 'advisory'")
	<-s.lock.Term().Done()
	// A new lock shows that the replica is a member again, which alone would let it write.
	for ; ; <-shifts {
		if lock, err := records.Peers.Lock(t.Context(), "other"); err == nil {
			lock.Unlock()
			break
		}
	}
	refusal := m.change("w", func(ws *store.Workspace) { ws.Phase = store.Sleeping })
	ws, err := m.record("w")
	check(err)
	if !errors.Is(refusal, store.ErrAway) || ws.Phase != store.Ready {
		t.Errorf("the change gave %v, and the phase is %s", refusal, ws.Phase)
	}
}
