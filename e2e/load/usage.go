//go:build linux

package load

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/postern-ssh/postern/e2e/rig"
)

// Usage is what a process holds. Memory is in bytes.
type Usage struct {
	Goroutines, Descriptors int
	// Live is the heap after a collection, and the stacks. A supervisor does not tell it.
	Live int
	// Resident leaves out mapped files: the binary and the store.
	Resident int
}

// Usage reads the gateway's.
func (s *Site) Usage() Usage {
	s.t.Helper()
	// A sync.Pool lets go at the second collection. The profile has the figures of right after that; a scrape would add its own garbage.
	s.Inspect("/debug/pprof/heap?gc=1")
	_, profile := s.Inspect("/debug/pprof/heap?gc=1&debug=1")
	_, stacks := s.Inspect("/debug/pprof/goroutine?debug=1") // a scrape would count a varying number of its own
	process := fmt.Sprint("/proc/", s.Process.PID())
	return Usage{
		Live:        s.number(profile, `# HeapAlloc = (\d+)`) + s.number(profile, `# Stack = (\d+)`),
		Goroutines:  s.number(stacks, `goroutine profile: total (\d+)`),
		Descriptors: len(rig.Of(os.ReadDir(process + "/fd")).OK(s.t)),
		Resident:    s.number(rig.Read(s.t, process+"/status"), `RssAnon:\s+(\d+) kB`) << 10,
	}
}

func (s *Site) number(text, pattern string) int {
	s.t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		s.t.Fatalf("there is no %s in:\n%s", pattern, text)
	}
	return rig.Of(strconv.Atoi(match[1])).OK(s.t)
}

// SupervisorUsage reads that of the user's workspace api, as one more session opens. Its log_level must be debug.
func (s *Site) SupervisorUsage(user string) Usage {
	s.t.Helper()
	client, status, _ := strings.Cut(s.As(user+"+api", `echo "$SSH_CLIENT"; cat /proc/1/status`), "\n")
	opened := fmt.Sprintf("client=%s:%s ", strings.Fields(client)[0], strings.Fields(client)[1])
	var line string
	rig.Eventually(s.t, "the supervisor logs "+opened, func() bool {
		log := s.As(user, "workspace logs api --tail 5")
		at := strings.LastIndex(log, opened)
		line = log[max(at, 0):]
		return at >= 0
	})
	return Usage{
		Goroutines: s.number(line, `goroutines=(\d+)`), Descriptors: s.number(line, `descriptors=(\d+)`),
		Resident: s.number(status, `RssAnon:\s+(\d+) kB`) << 10,
	}
}

// Lowest is the least of a few readings, for a baseline that has nothing in it that is about to end.
func Lowest(read func() Usage) Usage {
	low := read()
	for range 3 {
		next := read()
		low = Usage{min(low.Goroutines, next.Goroutines), min(low.Descriptors, next.Descriptors), min(low.Live, next.Live), min(low.Resident, next.Resident)}
	}
	return low
}

// Settle reads until goroutines and descriptors are no more than the baseline's, and fails if they never are.
func (s *Site) Settle(what string, baseline Usage, read func() Usage) Usage {
	s.t.Helper()
	for deadline := time.Now().Add(rig.Timeout); ; time.Sleep(100 * time.Millisecond) {
		now := read()
		if now.Goroutines <= baseline.Goroutines && now.Descriptors <= baseline.Descriptors {
			return now
		} else if time.Now().After(deadline) {
			_, stacks := s.Inspect("/debug/pprof/goroutine?debug=1")
			s.t.Fatalf("%s went from %+v to %+v. The gateway's goroutines:\n%s", what, baseline, now, stacks)
		}
	}
}
