package link

import (
	"os"
	"runtime"
	"runtime/metrics"
	"testing"
	"testing/synctest"
	"time"
)

func gcPercent() uint64 {
	sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}

func TestTheRuntimeHasRoomOnlyDuringABulkTransfer(t *testing.T) {
	if os.Getenv("GOGC") != "" {
		t.Skip("GOGC is set, so the heap is left alone")
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	synctest.Test(t, func(t *testing.T) {
		runtime.GC()
		var f flow
		f.singleProcessor.Store(true)
		if f.record(bulkFlow + 1); gcPercent() <= usualGCPercent || runtime.GOMAXPROCS(0) != bulkProcessors {
			t.Errorf("during the transfer GOGC is %d and GOMAXPROCS %d", gcPercent(), runtime.GOMAXPROCS(0))
		}
		time.Sleep(3 * flowPeriod)
		if gcPercent() != usualGCPercent || runtime.GOMAXPROCS(0) != 1 {
			t.Errorf("after the transfer GOGC is %d and GOMAXPROCS %d", gcPercent(), runtime.GOMAXPROCS(0))
		}
		// As much again, but slowly.
		for range 8 {
			f.record(bulkFlow / 4)
			time.Sleep(flowPeriod)
			if gcPercent() != usualGCPercent {
				t.Errorf("during a trickle GOGC is %d", gcPercent())
			}
		}
		time.Sleep(3 * flowPeriod)
	})
}
