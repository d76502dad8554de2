package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

// startWithImage keeps the gateway from the Docker credentials of whoever runs the tests.
func startWithImage(t *testing.T, g *rig.Gateway, image string) {
	rig.Write(t, g.Path("docker/config.json"), "{}")
	g.Flags, g.Env = append(g.Flags, "--image", image), append(g.Env, "DOCKER_CONFIG="+g.Path("docker"))
	g.Start()
}

func unpackedImages(g *rig.Gateway) []string {
	images, _ := filepath.Glob(g.Data + "/workspaces/.images/sha256*/*")
	return images
}

func startsMachines(g *rig.Gateway) bool { return os.Geteuid() == 0 && g.Credential == nil }

func TestImagePullAndWake(t *testing.T) {
	t.Parallel()
	asEachUser(t, nil, func(t *testing.T, g *rig.Gateway) {
		registry, mount := rig.NewRegistry(t), rig.TempDir(t)
		rig.Write(t, mount+"/shown", "from the host")
		image := registry.Push("team/dev:1", "first", "PATH=/opt/it's/bin:/usr/bin", "FLAVOUR=a b", "HOME=/root", "HTTPS_PROXY=elsewhere")
		g.Flags = append(g.Flags, "--local-mount", mount)
		startWithImage(t, g, image)

		first, second := g.Open("alice+api", "cat README "+rig.MarkerFile), g.Open("alice+api+other", "true")
		said := first.Wait().Prints("api.git\nfirst").Stderr + second.Wait().Prints("").Stderr
		if !strings.Contains(said, "fetching and unpacking") || strings.Count(registry.Requests.String(), "/manifests/") != 1 {
			t.Errorf("two logins said %q, and asked for:\n%s", said, &registry.Requests)
		}
		const path = "/.postern/run/bin:/opt/it's/bin:/usr/bin:/.postern/bin"
		processes, capabilities, noNewPrivileges := "/proc/self/status /proc/1/status", "Cap", "1"
		if startsMachines(g) { // where sudo must work, and the supervisor keeps some
			processes, capabilities, noNewPrivileges = "/proc/self/status", "'Cap[^B]'", "0"
		}
		for script, want := range map[string]string{
			`echo "$FLAVOUR $HOME $SHELL $LANG $PATH"`:                      "a b /home/alice /bin/bash C.UTF-8 " + path,
			`bash -lc 'echo "$PATH"'`:                                       path,
			"whoami; id -gn; cut -d: -f1 /etc/passwd":                       "alice\nalice\nalice\nroot\nnode",
			"grep -c -e localhost -e inference /etc/hosts":                  "3",
			"cat " + mount + "/shown":                                       "from the host",
			"env | grep -e hunter2 -e elsewhere":                            "",
			"ls -d /usr/bin/awk /etc/os-release " + g.Data + " 2>/dev/null": "",
			"for f in /x /etc/x /usr/x /usr/bin/git " + rig.MarkerFile + "; do touch $f 2>/dev/null && echo $f; done": "",
			"grep -h ^" + capabilities + " " + processes + " | cut -f2 | sort -u; ls /proc/self/fd":                   "0000000000000000\n0\n1\n2\n3",
			"grep -E '^(NoNewPrivs|Seccomp):' /proc/self/status | cut -f2":                                            noNewPrivileges + "\n2",
		} {
			if got := strings.TrimSpace(g.Run("alice+api", script).Stdout); got != want {
				t.Errorf("%s\ngot %q, want %q", script, got, want)
			}
		}

		// A wake contacts no registry, not even after a restart.
		registry.Push("team/dev:1", "second")
		asked := registry.Requests.String()
		g.Run("alice+api", "echo kept >~/file").OK()
		g.Stop(syscall.SIGINT)
		g.Start().Run("alice", "workspace stop api").OK()
		g.Run("alice+api", "cat ~/file "+rig.MarkerFile).Prints("kept\nfirst")
		if registry.Requests.String() != asked {
			t.Errorf("a wake asked the registry:\n%s", &registry.Requests)
		}

		// A pull moves the tag for new sandboxes, and its test run leaves nothing.
		if out := g.Run("alice", "image pull "+image).OK(); !strings.Contains(out, "git version") {
			t.Errorf("image pull printed %q", out)
		}
		if trials, _ := filepath.Glob(g.Data + "/workspaces/trial*"); len(trials) > 0 {
			t.Errorf("left behind: %q", trials)
		}
		g.Run("alice+api", "cat "+rig.MarkerFile).Prints("first")
		g.Run("alice", "workspace stop api").OK()
		g.Run("alice+api", "cat ~/file "+rig.MarkerFile).Prints("kept\nsecond")
		if shown := g.Run("alice", "image show").OK(); !strings.Contains(shown, image) {
			t.Errorf("image show printed %q", shown)
		}
	})
}

func TestImageLinksStayInside(t *testing.T) {
	t.Parallel()
	asEachUser(t, nil, func(t *testing.T, g *rig.Gateway) {
		// Anyone may write here, so only the jail protects it.
		outside := rig.TempDir(t)
		rig.Check(t, os.Chmod(outside, 0o777))
		rig.Write(t, outside+"/passwd", "hunter2:x:7:7:::\n")
		registry := rig.NewRegistry(t)
		var absolute, climbing []rig.File
		for _, path := range []string{"/etc", "/home", "/workspace", "/tmp", "/.postern", "/dev", "/proc", "/run", "/var", "/opt"} {
			absolute = append(absolute, rig.File{Path: path, Link: outside})
		}
		for _, path := range []string{"/etc/passwd", "/etc/group", "/etc/hosts", "/etc/profile.d", "/home/alice", "/.postern/bin", "/var/run", "/opt"} {
			climbing = append(climbing, rig.File{Path: path, Link: strings.Repeat("../", 20) + outside + "/passwd"})
		}
		for _, files := range [][]rig.File{absolute, climbing} {
			image := registry.PushImage("links", rig.Image{Files: files})
			if g.Process == nil {
				startWithImage(t, g, image)
			} else {
				g.Run("alice", "image pull "+image).OK()
				g.Run("alice", "workspace stop api").OK()
			}
			g.Run("alice+api", "touch x ~/x /tmp/x /run/x && whoami && cat README; cat /etc/passwd /etc/group /opt /opt/passwd 2>&1 | grep hunter2; true").Prints("alice\napi.git")
			if got := rig.Sh(t, outside, "ls -A; cat passwd"); got != "passwd\nhunter2:x:7:7:::" {
				t.Errorf("the host's folder has become %q", got)
			}
		}
	})
}

func TestImageFailures(t *testing.T) {
	t.Parallel()
	asEachUser(t, nil, func(t *testing.T, g *rig.Gateway) {
		registry := rig.NewRegistry(t)
		startWithImage(t, g, registry.Host+"/dev")
		g.Run("alice+api", "true").Fails(255, "has no such image", "check its name")
		image := registry.Push("dev", "works")
		registry.Locked.Store(true)
		g.Run("alice+api", "true").Fails(255, "refused the login", "docker login "+registry.Host)
		registry.Locked.Store(false)
		g.Run("alice+api", "cat "+rig.MarkerFile).Prints("works")

		for want, broken := range map[string]rig.Image{
			"it has no shell":             {Files: []rig.File{{Path: "/usr/bin/.wh.bash"}}},
			"it has no git":               {Files: []rig.File{{Path: "/usr/bin/.wh.git"}}},
			"it is made for linux/mips64": {Architecture: "mips64"},
		} {
			g.Run("alice", "image pull "+registry.PushImage("dev", broken)).Fails(1, image, want)
		}
		var crowd []rig.File
		for i := range 4097 {
			crowd = append(crowd, rig.File{Path: fmt.Sprint("/etc/", i)})
		}
		if pull := g.Run("alice", "image pull "+registry.PushImage("crowded", rig.Image{Files: crowd})); startsMachines(g) {
			pull.OK() // an overlay needs no mount for each
		} else {
			pull.Fails(1, "more than 4096 entries")
		}

		// The broken pushes have not replaced the image that works.
		g.Run("alice", "workspace stop api").OK()
		g.Run("alice+api", "cat "+rig.MarkerFile).Prints("works")
	})
}

func TestImageInUseIsKept(t *testing.T) {
	t.Parallel()
	asEachUser(t, nil, func(t *testing.T, g *rig.Gateway) {
		registry := rig.NewRegistry(t)
		// The supervisor reads that file. If it could, it would lose the lock by which the next gateway finds it.
		startWithImage(t, g, registry.Push("used", "used", fmt.Sprint("SSL_CERT_FILE=/proc/self/fd/", jailproto.LockFD)))
		g.Run("alice+api", "touch /tmp/same-sandbox").OK()
		g.Run("alice", "image pull "+registry.Push("unused", "unused")).OK()
		g.Stop(syscall.SIGKILL)
		longAgo := time.Now().AddDate(0, -2, 0)
		for _, dir := range unpackedImages(g) {
			rig.Check(t, os.Chtimes(dir+"/image.json", longAgo, longAgo))
		}
		g.Start().Process.Expect("removed an unused image")
		if images := unpackedImages(g); len(images) != 1 {
			t.Errorf("the cache has %q", images)
		}
		g.Run("alice+api", "ls /tmp/same-sandbox /usr/bin/git; cat "+rig.MarkerFile).Prints("/tmp/same-sandbox\n/usr/bin/git\nused")
	})
}
