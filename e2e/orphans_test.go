package e2e

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// assertNoOrphans waits until the machine or the cluster holds exactly what alice's records say.
func assertNoOrphans(t *testing.T, g *rig.Gateway) {
	t.Helper()
	awaitNoProblems(t, func() []string { return orphans(t, g) })
}

// awaitNoProblems is Eventually, but says what was wrong at the end.
func awaitNoProblems(t *testing.T, look func() []string) {
	t.Helper()
	var problems []string
	if !rig.Poll(func() bool { problems = look(); return len(problems) == 0 }) {
		t.Fatal(strings.Join(problems, "\n"))
	}
}

// without returns the members of some that others lacks.
func without(some, others []string) []string {
	return slices.DeleteFunc(slices.Clone(some), func(s string) bool { return slices.Contains(others, s) })
}

func orphans(t *testing.T, g *rig.Gateway) (problems []string) {
	var recorded, ready []string
	for _, ws := range g.Workspaces("alice") {
		if recorded = append(recorded, ws.ID); ws.Phase == "ready" {
			ready = append(ready, ws.ID)
		} else if ws.Phase != "sleeping" && ws.Phase != "error" {
			problems = append(problems, fmt.Sprintf("the workspace %s is stuck in %s", ws.ID, ws.Phase))
		}
	}
	slices.Sort(ready)
	forEachReady := func(what string, found []string) {
		if slices.Sort(found); !slices.Equal(found, ready) {
			problems = append(problems, fmt.Sprintf("%v are ready, but there are %s for %v", ready, what, found))
		}
	}
	var volumes []string
	if rig.OnKubernetes() {
		of := func(kind string) []string {
			return strings.Fields(g.Namespace.Get("{.items[*].metadata.labels.postern/workspace}", kind, "-l", "postern/workspace"))
		}
		volumes = of("pvc")
		forEachReady("pods", of("pods"))
		pods := strings.Fields(g.Namespace.Get("{.items[*].metadata.uid}", "pods"))
		for line := range strings.Lines(g.Namespace.Get(`{range .items[*]}{.metadata.name} {.metadata.ownerReferences[0].uid}{"\n"}{end}`, "secrets")) {
			if name, owner, _ := strings.Cut(strings.TrimSpace(line), " "); !slices.Contains(pods, owner) {
				problems = append(problems, "the Secret "+name+" has no pod")
			}
		}
	} else {
		volumes = idsIn(g.Data + "/workspaces/*")
		forEachReady("processes", supervisors(g))
		forEachReady("sockets", idsIn(g.Data+"/workspaces/*/link.sock"))
		if groups := cgroupsOf(t, g); len(groups) > 0 { // an ordinary user may get none
			forEachReady("cgroups", groups)
		}
	}
	if left := without(volumes, recorded); len(left) > 0 {
		problems = append(problems, fmt.Sprint("volumes without a record: ", left))
	}
	archives, _ := filepath.Glob(g.Data + "/snapshots/*")
	if snapshots := rig.JSON[[]struct{ Name string }](g, "alice", "snapshot list"); len(archives) != len(snapshots) {
		problems = append(problems, fmt.Sprintf("the snapshots %v have the folders %v", snapshots, archives))
	}
	return problems
}

var idInPath = regexp.MustCompile(`[/-]([0-9a-f]{12})(?:/link.sock)?$`)

// idsIn returns the workspace ids in the paths that match pattern.
func idsIn(pattern string) (ids []string) {
	paths, _ := filepath.Glob(pattern)
	for _, path := range paths {
		if found := idInPath.FindStringSubmatch(path); found != nil {
			ids = append(ids, found[1])
		}
	}
	return ids
}

// supervisors has an id for each supervisor, and each of its tasks, that has one of g's volumes mounted.
// It does not go by their locks, as the driver does. Whatever else runs in a sandbox ends with its supervisor.
func supervisors(g *rig.Gateway) (ids []string) {
	mounted := regexp.MustCompile(regexp.QuoteMeta(filepath.Base(filepath.Dir(g.Data))) + `/data/workspaces/(\w+)/workspace`)
	processes, _ := filepath.Glob("/proc/[0-9]*")
	for _, process := range processes {
		if name, _ := os.ReadFile(process + "/comm"); strings.HasPrefix(string(name), "postern-super") {
			mounts, _ := os.ReadFile(process + "/mountinfo")
			if found := mounted.FindSubmatch(mounts); found != nil {
				ids = append(ids, string(found[1]))
			}
		}
	}
	return ids
}

// cgroupsOf returns the ids that have a cgroup of g's, which is beside or below the tests' own.
func cgroupsOf(t *testing.T, g *rig.Gateway) (ids []string) {
	name := fmt.Sprintf("postern-%.4x-*", sha256.Sum256([]byte(g.Data+"/workspaces")))
	for line := range strings.Lines(rig.Read(t, "/proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		own := filepath.Join("/sys/fs/cgroup", fields[1], fields[2])
		ids = slices.Concat(ids, idsIn(filepath.Join(own, name)), idsIn(filepath.Join(own, "..", name)))
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// filesUnder lists all below the folders, but for what is inside volumes.
func filesUnder(dirs ...string) (paths []string) {
	for _, dir := range dirs {
		_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if paths = append(paths, path); err == nil && entry.IsDir() && slices.Contains([]string{"workspace", "home", "layer", ".skeletons"}, entry.Name()) {
				return fs.SkipDir
			}
			return nil
		})
	}
	return paths
}
