package events

import (
	"fmt"
	"testing"

	"github.com/postern-ssh/postern/store"
)

func TestOnlyTheLatestSleepersKeepTheirLogs(t *testing.T) {
	h := New(new(store.Store))
	h.Status(store.Workspace{ID: "watched", Phase: store.Sleeping})
	h.feeds.byID["watched"].subscribers[&Subscription{events: make(chan Event, 1)}] = true
	h.Status(store.Workspace{ID: "woken", Phase: store.Sleeping})
	h.Status(store.Workspace{ID: "woken", Phase: store.Ready})
	const sleepers = 3 * maxResting
	for i := range sleepers {
		h.Status(store.Workspace{ID: fmt.Sprint(i), Phase: store.Sleeping})
	}
	for id, want := range map[string]bool{"watched": true, "woken": true, "0": false, fmt.Sprint(sleepers - 1): true} {
		if kept := h.feeds.byID[id] != nil; kept != want {
			t.Errorf("the feed of %s is kept: %t", id, kept)
		}
	}
	if len(h.feeds.byID) != maxResting+1 {
		t.Errorf("%d feeds are kept", len(h.feeds.byID))
	}
}
