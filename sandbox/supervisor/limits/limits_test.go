//go:build linux

package limits

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"
)

// growingCgroup has a limit of 4000 MiB, a full page cache, and a program that takes 2 MiB each millisecond.
type growingCgroup struct {
	start       time.Time
	group, swap string
}

func (g growingCgroup) mib() int64 { return 2 * time.Since(g.start).Milliseconds() }

func (g growingCgroup) Open(name string) (fs.File, error) {
	return fstest.MapFS{
		"memory.oom.group": {Data: []byte(g.group + "\n")}, "memory.swap.max": {Data: []byte(g.swap + "\n")},
		"memory.max":  {Data: fmt.Appendln(nil, 4000<<20)},
		"memory.stat": {Data: fmt.Appendf(nil, "anon %d\nfile %d\nshmem 0\nanon_thp %[1]d\n", g.mib()<<20, (4000-g.mib())<<20)},
	}.Open(name)
}

func TestMemoryIsFreedBeforeTheKernelKillsTheGroup(t *testing.T) {
	for _, c := range []struct {
		group, swap string
		acts        bool
	}{{"1", "0", true}, {"0", "0", false}, {"1", "max", false}} {
		synctest.Test(t, func(t *testing.T) {
			ctx, stop := context.WithTimeout(t.Context(), time.Minute)
			defer stop()
			cgroup, at := growingCgroup{time.Now(), c.group, c.swap}, int64(0)
			WatchMemory(ctx, cgroup, func() { at = cgroup.mib(); stop() })
			if c.acts && (at < 3800 || at > 3850) || !c.acts && at != 0 {
				t.Errorf("%+v: it acted at %d MiB", c, at)
			}
		})
	}
}

func TestReservedThreadsStay(t *testing.T) {
	ReserveThreads(64)
	runtime.GC()
	if threads, err := os.ReadDir("/proc/self/task"); len(threads) < 64 {
		t.Errorf("there are %d threads: %v", len(threads), err)
	}
}
