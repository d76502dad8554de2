//go:build linux

package local

import (
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

func TestCgroupPlacement(t *testing.T) {
	for membership, want := range map[string][]string{
		"4:memory:/gw\n2:cpu,cpuacct:/\n0::/\n": {"/sys/fs/cgroup/memory/gw memory.limit_in_bytes 1024", "/sys/fs/cgroup/cpu cpu.cfs_quota_us 150000"},
		"0::/app.slice/gw.scope\n":              {"/sys/fs/cgroup/app.slice memory.max 1024", "/sys/fs/cgroup/app.slice cpu.max 150000"},
	} {
		var got []string
		for _, l := range wantedLimits(membership, Limits{MemoryBytes: 1024, CPUs: 1.5}) {
			got = append(got, l.parent+" "+l.file+" "+l.value)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q: got %q", membership, got)
		}
	}
}

func TestOwnersFitTheUIDMap(t *testing.T) {
	for uidMap, want := range map[string]owners{
		"0 0 4294967295\n":           {first: firstUID, count: uidCount, step: 1},
		"0 1000 1\n1 100000 65536\n": {first: nobody, count: 1, step: 1},
		"0 1000 1\n":                 {},
	} {
		if got := ownersWithin(uidMap); got != want {
			t.Errorf("%q: got %v", uidMap, got)
		}
	}
}

func TestAdviceForUbuntu(t *testing.T) {
	got := namespaceAdvice(fstest.MapFS{"kernel/apparmor_restrict_unprivileged_userns": {Data: []byte("1\n")}})
	if !strings.HasSuffix(got, "sysctl -w kernel.apparmor_restrict_unprivileged_userns=0") {
		t.Errorf("got %s", got)
	}
}
