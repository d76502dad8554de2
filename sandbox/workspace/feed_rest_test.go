package workspace

import (
	"fmt"
	"testing"

	"github.com/postern-ssh/postern/store"
)

func TestOnlyTheLatestSleepersKeepTheirLogs(t *testing.T) {
	var f feeds
	f.status(store.Workspace{ID: "watched", Phase: store.Sleeping})
	f.of["watched"].watchers[&Subscription{events: make(chan Event, 1)}] = true
	f.status(store.Workspace{ID: "woken", Phase: store.Sleeping})
	f.status(store.Workspace{ID: "woken", Phase: store.Ready})
	const sleepers = 3 * maxResting
	for i := range sleepers {
		f.status(store.Workspace{ID: fmt.Sprint(i), Phase: store.Sleeping})
	}
	for id, want := range map[string]bool{"watched": true, "woken": true, "0": false, fmt.Sprint(sleepers - 1): true} {
		if kept := f.of[id] != nil; kept != want {
			t.Errorf("the feed of %s is kept: %t", id, kept)
		}
	}
	if len(f.of) != maxResting+1 {
		t.Errorf("%d feeds are kept", len(f.of))
	}
}
