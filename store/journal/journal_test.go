package journal

import (
	"fmt"
	"log/slog"
	"testing"

	"github.com/postern-ssh/postern/store"
)

func TestAFloodIsCountedAndCrowdsOutNoOneElse(t *testing.T) {
	s, err := store.Open(t.Context(), t.TempDir()+"/db")
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	j := New(s, slog.Default())
	j.writing.Lock() // keeps it all in one batch
	for i := range 10_000 {
		j.Record(store.Event{Kind: store.EgressEvent, Workspace: "loud", Target: fmt.Sprint(i / 2)})
	}
	j.Record(store.Event{Kind: store.EgressEvent, Workspace: "quiet", Target: "kept"})
	j.writing.Unlock()
	j.Flush()

	events, err := store.Read(s, func(tx store.Tx) ([]store.Event, error) { return tx.Events(store.EgressEvent).All() })
	var total uint64
	for _, e := range events {
		total += e.Count
	}
	if err != nil || len(events) != maxPerSource+2 || total != 10_001 || events[len(events)-1].Target != "kept" {
		t.Errorf("%d entries count %d events, %v", len(events), total, err)
	}
}
