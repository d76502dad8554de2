//go:build linux

package limits

import (
	"cmp"
	"context"
	"io/fs"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/supervisor/proc"
)

const (
	// The memory is read again before a program that takes fillRate bytes a second could use what is left.
	fillRate           = 4 << 30
	minPause, maxPause = 10 * time.Millisecond, time.Second
	// freeTime is how long a killed process gets to give its memory back.
	freeTime = time.Second
)

// unreclaimable are the lines of memory.stat that the kernel cannot free without swap.
var unreclaimable = []string{"anon", "shmem", "kernel_stack", "pagetables", "sock", "slab_unreclaimable"}

// WatchMemory is for a cgroup in which the kernel would kill all processes together, as a kubelet has it on cgroup v2.
// It calls full when a twentieth of the memory is left, until ctx ends. In any other cgroup it returns at once.
func WatchMemory(ctx context.Context, cgroup fs.FS, full func()) {
	read := func(name string) string {
		text, _ := fs.ReadFile(cgroup, name)
		return strings.TrimSpace(string(text))
	}
	if swap := read("memory.swap.max"); read("memory.oom.group") != "1" || swap != "0" && swap != "" {
		return
	}
	for {
		pause := maxPause
		if limit, err := strconv.ParseInt(read("memory.max"), 10, 64); err == nil { // a pod can be resized
			left := limit - limit/20 - used(read("memory.stat"))
			if left <= 0 {
				full()
			}
			pause = max(minPause, time.Duration(min(float64(left)/fillRate, 1)*float64(maxPause)))
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func used(stat string) (total int64) {
	for line := range strings.Lines(stat) {
		if name, value, _ := strings.Cut(strings.TrimSpace(line), " "); slices.Contains(unreclaimable, name) {
			bytes, _ := strconv.ParseInt(value, 10, 64)
			total += bytes
		}
	}
	return total
}

// KillLargest does what the kernel does in a cgroup that is not killed as a whole. Only a sandbox's PID 1 may call it.
func KillLargest(log *slog.Logger) {
	others := proc.Others()
	if len(others) == 0 {
		time.Sleep(maxPause) // files hold the memory
		return
	}
	largest := slices.MaxFunc(others, func(a, b proc.Process) int { return cmp.Compare(a.Resident, b.Resident) })
	_ = unix.Kill(largest.PID, unix.SIGKILL)
	log.Warn("the sandbox is out of memory, so its largest process was killed", "program", largest.Name, "mib", largest.Resident>>20)
	isLargest := func(p proc.Process) bool { return p.PID == largest.PID }
	for deadline := time.Now().Add(freeTime); slices.ContainsFunc(proc.Others(), isLargest) && time.Now().Before(deadline); {
		time.Sleep(minPause)
	}
}
