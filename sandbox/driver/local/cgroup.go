//go:build linux

package local

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const (
	cgroupRoot = "/sys/fs/cgroup"
	cpuPeriod  = 100_000 // microseconds, the kernel's default
)

// limit is one controller's bound, as files to write in a new cgroup under parent.
type limit struct {
	controller, parent string
	file, value        string
	// swapFile, where the kernel has it, keeps swap from stretching the bound.
	swapFile, swapValue string
}

// cgroups are the limits that this gateway may set.
type cgroups struct {
	prefix string // tells the groups of two gateways apart
	limits []limit
}

// wantedLimits places sandboxes by the text of /proc/self/cgroup. Under version
// 1 they go below the gateway's group. Under version 2 they go beside it, since
// a group with processes of its own cannot hand controllers down.
func wantedLimits(membership string, bounds Limits) []limit {
	parents, unified := map[string]string{}, ""
	for line := range strings.Lines(membership) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 {
			continue
		}
		if fields[1] == "" {
			unified = filepath.Join(cgroupRoot, filepath.Dir(fields[2]))
		}
		for controller := range strings.SplitSeq(fields[1], ",") {
			parents[controller] = filepath.Join(cgroupRoot, controller, fields[2])
		}
	}
	bytes, quota := strconv.FormatInt(bounds.MemoryBytes, 10), strconv.Itoa(int(bounds.CPUs*cpuPeriod))
	if parents["memory"] == "" {
		return []limit{
			{"memory", unified, "memory.max", bytes, "memory.swap.max", "0"},
			{"cpu", unified, "cpu.max", quota, "", ""},
		}
	}
	return []limit{
		{"memory", parents["memory"], "memory.limit_in_bytes", bytes, "memory.memsw.limit_in_bytes", bytes},
		{"cpu", parents["cpu"], "cpu.cfs_quota_us", quota, "", ""},
	}
}

// findCgroups tries each limit on an empty group, and keeps those that work.
func findCgroups(config Config) cgroups {
	c := cgroups{prefix: fmt.Sprintf("postern-%.4x-", sha256.Sum256([]byte(config.Dir)))}
	membership, _ := os.ReadFile("/proc/self/cgroup")
	for _, l := range wantedLimits(string(membership), config.Limits) {
		_ = writeControl(l.parent, "cgroup.subtree_control", "+"+l.controller) // version 2 only
		dir := filepath.Join(l.parent, c.prefix+probeID)
		// Moving a process takes write access to the common ancestor too.
		err := errors.Join(l.apply(dir), writeControl(l.parent, "cgroup.procs", ""))
		_ = os.Remove(dir)
		if err != nil {
			config.Log.Warn("sandboxes get no "+l.controller+" limit: this user may not create cgroups",
				"fix", "run the gateway as the service in docs/install.md with systemd 254 or later, under systemd-run --user --scope, or as root", "cgroup", l.parent)
			continue
		}
		c.limits = append(c.limits, l)
	}
	return c
}

func (l limit) apply(dir string) error {
	if !filepath.IsAbs(dir) {
		return fs.ErrNotExist
	}
	if err := os.Mkdir(dir, 0o755); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	err := writeControl(dir, l.file, l.value)
	if l.swapFile != "" {
		_ = writeControl(dir, l.swapFile, l.swapValue)
	}
	return err
}

// writeControl never creates the file, so a folder that is no cgroup fails.
func writeControl(dir, name, value string) error {
	file, err := os.OpenFile(filepath.Join(dir, name), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if value != "" {
		_, err = file.WriteString(value)
	}
	return errors.Join(err, file.Close())
}

// confine moves pid into new groups. It lists them in the file at record first,
// for a later gateway, which may itself live in another group.
func (c cgroups) confine(id string, pid int, record string) error {
	dirs := make([]string, len(c.limits))
	for i, l := range c.limits {
		dirs[i] = filepath.Join(l.parent, c.prefix+id)
	}
	err := writeRecord(record, strings.Join(dirs, "\n"))
	for i, l := range c.limits {
		err = errors.Join(err, l.apply(dirs[i]))
	}
	for _, dir := range slices.Compact(dirs) {
		err = errors.Join(err, writeControl(dir, "cgroup.procs", strconv.Itoa(pid)))
	}
	return err
}

// release removes the groups that the file at record lists, and those that this gateway would have given it.
func (c cgroups) release(id, record string) {
	dirs, _ := os.ReadFile(record)
	for dir := range strings.SplitSeq(string(dirs), "\n") {
		if within(dir, cgroupRoot) {
			_ = os.Remove(dir)
		}
	}
	_ = os.Remove(record)
	for _, l := range c.limits {
		_ = os.Remove(filepath.Join(l.parent, c.prefix+id))
	}
}
