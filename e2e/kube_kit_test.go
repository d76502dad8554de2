package e2e

import (
	"runtime"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/postern-ssh/postern/deploy/image"
	"github.com/postern-ssh/postern/e2e/rig"
)

// A kit is a copy of the supervisor and its files on the volume. Without one, a pod needs both init containers.
const bothInitContainers = "install prepare"

// assertWakes puts api to sleep, runs command, and requires that the new pod has those init containers.
func assertWakes(t *testing.T, g *rig.Gateway, steps, command, want string) {
	t.Helper()
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice+api", command).Prints(want)
	if got := g.Namespace.Get("{.spec.initContainers[*].name}", "pod", podOf(g, "api")); got != steps {
		t.Fatalf("the init containers are %q, not %q", got, steps)
	}
}

func TestKubeWakesFromKit(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.StartWithRepo(t, unchecked)
	g.Run("alice+api", "echo kept >file; touch /tmp/old").OK()
	assertWakes(t, g, "", "cat file; id -un; stat -c %a /tmp; ls /tmp/old 2>/dev/null; cd /.postern/bin; chmod u+w . * 2>/dev/null || echo fixed", "kept\nalice\n1777\nfixed")

	// A volume may have no kit: an earlier release made it, or an admin removed the files.
	g.Namespace.Kubectl("annotate", "pvc", claimOf(g, "api"), "postern/kit-").OK()
	assertWakes(t, g, bothInitContainers, "cat file", "kept")
	g.Run("alice", "workspace stop api").OK()
	g.Namespace.Apply(restrictedPod("remove-kits", 1000, claimOf(g, "api"), "rm -r /volume/kits"))
	g.Namespace.Kubectl("wait", "pod/remove-kits", "--for=jsonpath={.status.phase}=Succeeded", "--timeout=2m").OK()
	assertWakes(t, g, bothInitContainers, "cat file", "kept")
	assertWakes(t, g, "", "cat file", "kept")

	// A kit that the user could have changed is not used, even once the template is gone.
	flags := g.Flags
	restartWith(g, podTemplate(t, "spec: {containers: [{name: sandbox, volumeMounts: [{name: postern-data, mountPath: /all}]}]}"))
	assertWakes(t, g, bothInitContainers, "cat /all/workspace/file", "kept")
	g.Flags = flags
	restartWith(g)
	assertWakes(t, g, bothInitContainers, "cat file", "kept")
}

func TestKubeKitFollowsAMovedTag(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	dir, host := rig.TempDir(t), openRegistry(t)
	push := func(user string) {
		rig.Write(t, dir+"/passwd", user+":x:7:7::/:/bin/sh\n")
		built, err := image.Build(runtime.GOARCH, map[string]string{"/bin/sh": "/bin/busybox", "/bin/id": "/bin/busybox", "/etc/passwd": dir + "/passwd"}, v1.Config{})
		rig.Check(t, err)
		rig.Check(t, image.Push(built, host+"/moving:latest"))
	}
	g := rig.StartWithRepo(t, unchecked)
	g.Run("alice+api", "true").OK()
	push("before")
	restartWith(g, "--kube-image", host+"/moving:latest")
	assertWakes(t, g, bothInitContainers, "id -u before", "7")
	assertWakes(t, g, "", "id -u before", "7")
	push("after")
	assertWakes(t, g, bothInitContainers, "id -u after", "7")
}

func TestKubeKitIsNotTrustedAfterAnotherImage(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g := rig.Start(t, append(repoWithImage(t, rig.NewRegistry(t), "api", volumeOver("/.postern/bin")), unchecked)...)
	// The clone's pod leaves a kit. Then the repo's image runs with the volume and fails, and the first image is used again.
	g.Run("alice+api", "cat README").Prints("api.git").Says("cannot be used")
	if got := g.Namespace.Get("{.spec.initContainers[*].name}", "pod", podOf(g, "api")); got != bothInitContainers {
		t.Errorf("the init containers are %q", got)
	}
}

func TestKubeRepoImageWaitsForItsPolicyAtEachWake(t *testing.T) {
	t.Parallel()
	rig.KubernetesOnly(t)
	g := rig.Start(t, "--egress", "enforce", "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", withDevcontainer(`{"image": "`+rig.WorkspaceImage()+`"}`)))
	g.Run("alice+api", "true").OK()
	assertWakes(t, g, "postern-confine", "cat README", "api.git")
}
