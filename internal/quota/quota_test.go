package quota

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
)

func TestAHolderWaitsOnlyForItsOwnLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var table Table
		alice, bob, first, second := Limit{"alice", 10}, Limit{"bob", 10}, Limit{"first", 6}, Limit{"second", 6}
		one := table.TryTake(6, first, alice)
		if table.TryTake(1, first, alice) != nil || table.TryTake(5, second, alice) != nil {
			t.Fatal("a limit was exceeded")
		}
		var two *Share
		go func() { two, _ = table.Take(t.Context(), 5, second, alice) }()
		synctest.Wait()
		small, others := table.TryTake(1, second, alice), table.TryTake(10, bob)
		if two != nil || small == nil || others == nil {
			t.Fatalf("the shares are %v, %v and %v", two, small, others)
		}
		one.Shrink(4)
		if synctest.Wait(); two == nil {
			t.Fatal("it still waits")
		}
		ended, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := table.Take(ended, 1, alice); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		for _, share := range []*Share{one, one, two, small, others} {
			share.Release()
		}
		if len(table.holders) != 0 {
			t.Errorf("left over: %v", table.holders)
		}
	})
}
