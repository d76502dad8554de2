//go:build linux

package local

import (
	"fmt"
	"testing"
)

// The range is so small that hashes must collide.
func TestNoTwoWorkspacesShareAUID(t *testing.T) {
	const count = 8
	o := owners{firstUID, count, 1, t.TempDir()}
	holders := map[int]string{}
	for round := range 2 {
		for i := range count {
			id := fmt.Sprintf("%012x", i*i)
			uid, err := o.claim(id)
			if want := []string{"", id}[round]; err != nil || holders[uid] != want || uid < firstUID || uid >= firstUID+count {
				t.Fatalf("in round %d, %s got the uid %d of %q: %v", round, id, uid, holders[uid], err)
			}
			holders[uid] = id
		}
	}
	if uid, err := o.claim("another"); err == nil {
		t.Fatalf("a full range gave %d", uid)
	}
	const first = "000000000000"
	o.release(first)
	if uid, err := o.claim("another"); err != nil || holders[uid] != first {
		t.Fatalf("after a deletion came the uid of %q: %v", holders[uid], err)
	}
}
