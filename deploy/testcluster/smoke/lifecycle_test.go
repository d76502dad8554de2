package smoke

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const cluster = "../cluster"

// A gateway with the local driver creates both namespaces and cgroups.
func TestCommandCanBuildSandboxes(t *testing.T) {
	t.Parallel()
	run(t, "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups",
		"unshare", "--map-root-user", "--net", "--pid", "--fork", "--mount-proc", "true")
	run(t, "sh", "-ec", `own=/sys/fs/cgroup/memory$(sed -n 's/^[0-9]*:memory://p' /proc/self/cgroup)
		child=$(mktemp -d "$own/smoke.XXXXXX")
		sh -ec 'echo $$ >"$0/cgroup.procs"' "$child"
		rmdir "$child"`)
}

// The tests below start further clusters, one at a time because each boot keeps two cores busy.

// listResources is a script that prints what a cluster must remove: its state folder and cgroups.
const listResources = `echo "leaves $POSTERN_TESTCLUSTER"; sed 's/^[^ ]*/leaves/' "$POSTERN_TESTCLUSTER/cgroups";`

func expectRemoved(t *testing.T, out string) {
	t.Helper()
	contains(t, out, "leaves /sys/fs/cgroup/")
	for line := range strings.Lines(out) {
		if path, ok := strings.CutPrefix(strings.TrimSpace(line), "leaves "); ok {
			if _, err := os.Stat(path); err == nil {
				t.Errorf("%s outlived its cluster", path)
			}
		}
	}
}

func expectStatus(t *testing.T, out string, err error, want int) {
	t.Helper()
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != want {
		t.Fatalf("ended with %v, want status %d:\n%s", err, want, out)
	}
}

func TestRunIsTransparent(t *testing.T) {
	// The sleep would hold the output open if it outlived the cluster.
	out, err := try("from stdin", cluster, "run", "sh", "-c", listResources+"pwd; cat; sleep 600 & exit 7")
	expectStatus(t, out, err, 7)
	contains(t, out, run(t, "pwd")+"\nfrom stdin")
	expectRemoved(t, out)
}

func TestRunCleansUpAfterCtrlC(t *testing.T) {
	// A terminal signals the whole process group, which setsid makes this run's alone.
	out, err := try("", "setsid", "--wait", cluster, "run", "sh", "-c", listResources+"kill -INT 0; sleep 600")
	expectStatus(t, out, err, 130)
	expectRemoved(t, out)
}

func TestTwoClustersAreIndependent(t *testing.T) {
	ns := newNamespace(t)
	ns.start(pod{name: "bystander"})
	state := filepath.Join(t.TempDir(), "other")
	other := func(args ...string) string {
		t.Helper()
		return run(t, slices.Concat([]string{"env", "POSTERN_TESTCLUSTER=" + state, cluster}, args)...)
	}
	t.Cleanup(func() { other("down") })

	other("up")
	contains(t, other("exec", "kubectl", "get", "pods", "--all-namespaces"), "No resources found")
	other("exec", "kubectl", "run", "tenant", "--image="+busyboxImage, "--", "sleep", "600")
	other("exec", "kubectl", "wait", "pod", "tenant", "--for=condition=Ready", "--timeout=2m")
	out := other("exec", "sh", "-c", listResources)
	other("down")
	expectRemoved(t, out)

	// A kubelet that saw this pod's cgroup would have ended it as an orphan.
	contains(t, run(t, ns.shell("bystander", "cat /tmp/index.html")...), "hello")
}

func TestOtherFoldersAreLeftAlone(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	run(t, "touch", folder+"/unrelated")
	out, _ := try("", "env", "POSTERN_TESTCLUSTER="+folder, cluster, "up")
	contains(t, out, "contains other files")
	run(t, "env", "POSTERN_TESTCLUSTER="+folder, cluster, "down")
	contains(t, run(t, "ls", folder), "unrelated")
}
