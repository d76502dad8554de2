//go:build linux

// Package proc reads the table of a sandbox's processes.
package proc

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// tick is the unit of the times in /proc, on every architecture that Go supports.
const tick = 10 * time.Millisecond

// A Process is one line of /proc/PID/stat.
type Process struct {
	PID, Parent, Session int
	Name                 string // the process's own choice
	Terminal             bool   // it has a controlling terminal
	// Interactive marks a shell with job control, which shows by ignoring the terminal's stop signals.
	Interactive bool
	// Running means that it is on a processor, or waits for one or for the disk.
	Running bool
	// Ended is a process whose parent has yet to collect it.
	Ended bool
	// CPU is its own time, and ChildrenCPU that of the children that it has collected.
	CPU, ChildrenCPU time.Duration
	Resident         int64 // bytes
}

// List returns all processes, the caller included, by rising id.
func List() (all []Process) {
	folder, err := os.Open("/proc")
	if err != nil {
		return nil
	}
	defer folder.Close()
	names, _ := folder.Readdirnames(-1)
	for _, name := range names {
		if name[0] < '0' || name[0] > '9' {
			continue
		}
		stat, _ := os.ReadFile("/proc/" + name + "/stat")
		if p, ok := parse(string(stat)); ok {
			all = append(all, p)
		}
	}
	return all
}

// Others is List without the caller, and without those that have ended.
func Others() (others []Process) {
	for _, p := range List() {
		if p.PID != os.Getpid() && !p.Ended {
			others = append(others, p)
		}
	}
	return others
}

func parse(stat string) (p Process, ok bool) {
	pid, rest, _ := strings.Cut(stat, " (")
	end := strings.LastIndexByte(rest, ')') // a name can have one too
	fields := strings.Fields(rest[end+1:])
	if end < 0 || len(fields) < 31 {
		return p, false
	}
	// field takes the numbers of proc_pid_stat(5).
	field := func(n int) int64 {
		value, _ := strconv.ParseInt(fields[n-3], 10, 64)
		return value
	}
	const jobControl = 1<<(unix.SIGTSTP-1) | 1<<(unix.SIGTTOU-1)
	state := fields[0]
	p = Process{
		Parent: int(field(4)), Session: int(field(6)), Name: rest[:end], Terminal: field(7) != 0,
		Interactive: field(7) != 0 && field(33)&jobControl == jobControl,
		Running:     state == "R" || state == "D",
		Ended:       (state == "Z" || state == "X") && field(20) <= 1, // threads can outlive the first one
		CPU:         time.Duration(field(14)+field(15)) * tick, ChildrenCPU: time.Duration(field(16)+field(17)) * tick,
		Resident: field(24) * int64(os.Getpagesize()),
	}
	p.PID, _ = strconv.Atoi(pid)
	return p, true
}

// Link returns where an entry of the process's folder leads, such as "exe", or "" if the process hides that.
func (p Process) Link(entry string) string {
	target, _ := os.Readlink(fmt.Sprintf("/proc/%d/%s", p.PID, entry))
	return target
}
