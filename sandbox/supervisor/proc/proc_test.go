//go:build linux

package proc

import (
	"os"
	"slices"
	"testing"
	"time"
)

func TestANameCannotShiftTheFields(t *testing.T) {
	const stat = "42 (a) Z 1 (b) R 7 42 40 34816 42 4194304 1 2 3 4 100 50 20 10 20 0 1 0 99 8192 3 18446744073709551615 1 1 1 0 0 0 65536 3670020 1 1 0 0 17\n"
	want := Process{
		PID: 42, Parent: 7, Session: 40, Name: "a) Z 1 (b", Terminal: true, Interactive: true, Running: true,
		CPU: 1500 * time.Millisecond, ChildrenCPU: 300 * time.Millisecond, Resident: 3 * int64(os.Getpagesize()),
	}
	if got, ok := parse(stat); !ok || got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	for length := range len(stat) / 2 {
		if got, ok := parse(stat[:length]); ok {
			t.Errorf("%q gave %+v", stat[:length], got)
		}
	}
}

func TestOnlyListHasTheCaller(t *testing.T) {
	isSelf := func(p Process) bool { return p.PID == os.Getpid() && p.Parent == os.Getppid() }
	if !slices.ContainsFunc(List(), isSelf) || slices.ContainsFunc(Others(), isSelf) {
		t.Error("this process is in the wrong list")
	}
}
