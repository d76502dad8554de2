package private

import (
	"errors"
	"maps"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"testing"
)

func TestBindMountsAreFound(t *testing.T) {
	mounts := parseMounts(`21 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw
22 21 8:1 /var/lib /mnt/a\040parent rw - ext4 /dev/sda1 rw
23 21 8:1 /var/lib/postern/workspaces/1 /usr/share/one rw - ext4 /dev/sda1 rw
24 21 8:1 /var/lib/postern2 /mnt/neighbour rw - ext4 /dev/sda1 rw
25 21 8:2 / /big rw - xfs /dev/sda2 rw
26 21 8:2 /archives /var/lib/postern/snapshots rw - xfs /dev/sda2 rw
`)
	want := map[string]string{
		"/mnt/a parent/postern": "/var/lib/postern",
		"/usr/share/one":        "/var/lib/postern/workspaces/1",
		"/big/archives":         "/var/lib/postern/snapshots",
	}
	if got := aliases(mounts, "/var/lib/postern"); !maps.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestResolve(t *testing.T) {
	dir, err := Set{}.Resolve(t.TempDir())
	setup := exec.Command("sh", "-ec", `mkdir -p data/in data2 moved open; ln -s ../moved data/volumes; ln -s ../../open data/in/out
ln -s data link; ln -s "$PWD/data/in" open/deep; ln -s ../data2 open/fine; ln -s loop loop`)
	setup.Dir = dir
	if err := errors.Join(err, setup.Run()); err != nil {
		t.Fatal(err)
	}
	s := Scan(dir+"/link", "", "postgres://db/postern")
	if !slices.Contains(s.Paths, dir+"/data") || slices.Contains(s.Paths, dir) {
		t.Errorf("the paths are %v", s.Paths)
	}
	for _, path := range []string{"data", "data/missing", "link/in", "moved", "open/deep/..", "open/fine/../data", "data/in/out"} {
		if got, err := s.Resolve(dir + "/" + path); !errors.Is(err, ErrPrivate) {
			t.Errorf("%s: got %q, %v", path, got, err)
		}
	}
	for path, want := range map[string]string{"": dir, "open/fine/": dir + "/data2", "missing/x": ""} {
		if got, err := s.Resolve(dir + "/" + path); got != want || err != nil {
			t.Errorf("%s: got %q, %v", path, got, err)
		}
	}
	if _, err := s.Resolve(dir + "/loop"); err == nil {
		t.Error("a loop was resolved")
	}
	if _, err := s.ResolveFolder(dir); !errors.Is(err, ErrPrivate) {
		t.Errorf("the folder around the data: %v", err)
	}
	if _, err := s.Resolve("/proc/self/root" + os.TempDir()); runtime.GOOS == "linux" && !errors.Is(err, ErrPrivate) {
		t.Errorf("a process's own view: %v", err)
	}
}
