package e2e

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// overrideMessage is what an image's own program prints if it runs as the supervisor.
const overrideMessage = "the image ran in the place of the supervisor"

var ownSupervisor = rig.File{Path: "/.postern/bin/postern-supervisor", Text: "#!/bin/sh\necho " + overrideMessage + "; exit 1\n"}

// volumeOver has a VOLUME that is mounted last, since its path is the deepest, and that a link leads to target.
func volumeOver(target string) rig.Image {
	const link = "/a/very/much/deeper/path"
	return rig.Image{Volumes: []string{link}, Files: []rig.File{{Path: link, Link: target}, ownSupervisor, {Path: "/workspace/file"}, {Path: "/home/alice/file"}}}
}

// repoWithImage returns the flags for a repo whose devcontainer.json names image.
func repoWithImage(t *testing.T, registry *rig.ImageRegistry, repo string, image rig.Image) []string {
	name := strings.Replace(registry.PushImage(repo+":1", image), "127.0.0.1", "localhost", 1)
	return []string{"--allow-image", name, "--repo", repo + "=" + rig.NewRepo(t, rig.TempDir(t), repo+".git", "main", withDevcontainer(`{"image": "`+name+`"}`))}
}

func TestKubeImageCannotReplaceTheSupervisor(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	const covers = "moves or covers "
	images := map[string]struct {
		rig.Image
		want string
	}{
		"bin":      {volumeOver("/.postern/bin"), covers + "/.postern/bin"},
		"parent":   {volumeOver("/.postern"), covers + "/.postern"},
		"checkout": {volumeOver("/workspace"), covers + "/workspace"},
		"home":     {volumeOver("/home"), covers + "/home/alice"},
		"root":     {volumeOver("/"), "container prepare failed"},
		"linked":   {rig.Image{Files: []rig.File{{Path: "/.postern", Link: "/opt"}, {Path: "/opt/file"}}}, covers + "/.postern"},
		// A relative VOLUME is mounted after /proc, and before all of ours.
		"proc":      {rig.Image{Volumes: []string{"x"}, Files: []rig.File{{Path: "/x", Link: "/"}, {Path: "/proc/self/mountinfo"}}}, "the repo's image is not used"},
		"file-over": {rig.Image{Files: []rig.File{{Path: "/etc/group", Link: ownSupervisor.Path}, ownSupervisor}}, covers + ownSupervisor.Path},
	}
	registry, flags := rig.NewRegistry(t), []string{unchecked}
	for repo, image := range images {
		flags = append(flags, repoWithImage(t, registry, repo, image.Image)...)
	}
	g := rig.Start(t, flags...)
	logins := map[string]*rig.Process{}
	for repo := range images {
		logins[repo] = g.Open("alice+"+repo, "cat README")
	}
	for repo, image := range images {
		// The workspace falls back to the default image.
		r := logins[repo].Wait().Prints(repo + ".git")
		if !strings.Contains(r.Stderr, image.want) || strings.Contains(r.Stderr+g.Log(), overrideMessage) {
			t.Errorf("%s gave:\n%s", repo, r.Stderr)
		}
	}
}

func TestKubeImageKeepsItsVolumesAndEnvironment(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g := rig.Start(t, append(repoWithImage(t, rig.NewRegistry(t), "api", rig.Image{
		Volumes: []string{"/workspace", "/data", "/home", "/.postern/bin"},
		Env:     []string{"GODEBUG=inittrace=1", "GOGC=1", "POSTERN_TICKET={}", "POSTERN_MOUNTS=/absent"},
		Files: []rig.File{
			ownSupervisor, {Path: rig.MarkerFile, Text: "own\n"}, {Path: "/home", Link: "var/home"}, {Path: "/var/home/file"},
			// The init container reads this file while it has the whole volume.
			{Path: "/etc/group", Link: "/.postern/volume/workspace/README"},
		},
	}), unchecked)...)
	const script = "cat " + rig.MarkerFile + " /etc/group; echo $GODEBUG $GOGC; env | grep -e POSTERN_IMAGE -e TICKET -e MOUNTS; cat ~/file 2>/dev/null; echo kept >~/file"
	const want = "own\nalice:x:1000:\ninittrace=1 1"
	g.Run("alice+api", script).Prints(want)
	first := g.Namespace.Get("{.spec.containers[0].command[0]}", "pod", podOf(g, "api"))
	assertWakes(t, g, bothInitContainers, script, want+"\nkept")
	if g.Namespace.Get("{.spec.containers[0].command[0]}", "pod", podOf(g, "api")) == first {
		t.Errorf("two pods ran %s", first)
	}
}
