package plain

import (
	"runtime"
	"strings"
	"testing"
)

func TestAClippedTextDoesNotKeepTheRestInMemory(t *testing.T) {
	live := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	before, kept := live(), make([]string, 100)
	for i := range kept {
		kept[i] = Line(Clip(strings.Repeat("x", 256<<10), 1024))
	}
	if held := live() - before; held > 1<<20 {
		t.Errorf("%d lines of 1 KiB hold %d KiB", len(kept), held>>10)
	}
	runtime.KeepAlive(kept)
}
