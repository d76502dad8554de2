package e2e

import (
	"io"
	"log"
	"net/http"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-containerregistry/pkg/registry"
	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/postern-ssh/postern/deploy/image"
	"github.com/postern-ssh/postern/e2e/rig"
)

// oddImage has no git and no bash, another name for our uid, and an /etc/profile that resets PATH.
func oddImage(t *testing.T) v1.Image {
	dir := rig.TempDir(t)
	rig.Write(t, dir+"/passwd", "root:x:0:0::/root:/bin/sh\nnode:x:1000:1000::/home/node:/bin/sh")
	rig.Write(t, dir+"/profile", "PATH=/bin\nfor f in /etc/profile.d/*.sh; do . $f; done\n")
	rig.Write(t, dir+"/own.sh", "PATH=$PATH:/own\n")
	built, err := image.Build(runtime.GOARCH,
		map[string]string{"/bin/sh": "/bin/busybox", "/opt/tools/id": "/bin/busybox", "/etc/passwd": dir + "/passwd", "/etc/profile": dir + "/profile", "/etc/profile.d/own.sh": dir + "/own.sh"},
		v1.Config{User: "root", Entrypoint: []string{"/absent"}, Cmd: []string{"absent"}, Env: []string{"PATH=/opt/tools:/bin", "TOOL=from the image", "MARK=" + dir}})
	rig.Check(t, err)
	return built
}

// openRegistry serves an empty registry on the node's loopback.
func openRegistry(t *testing.T) (host string) {
	return strings.Replace(rig.Serve(t, "127.0.0.1", registry.New(registry.Logger(log.New(io.Discard, "", 0)))), "http://127.0.0.1", "localhost", 1)
}

// privateRegistry serves oddImage on the node's loopback to bot:hunter2.
func privateRegistry(t *testing.T) (host string) {
	handler := registry.New(registry.Logger(log.New(io.Discard, "", 0)))
	open := strings.TrimPrefix(rig.Serve(t, "127.0.0.1", handler), "http://")
	rig.Check(t, image.Push(oddImage(t), open+"/odd:1"))
	return strings.Replace(rig.Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user != "bot" || password != "hunter2" {
			w.Header().Set("WWW-Authenticate", `Basic realm="test"`)
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		handler.ServeHTTP(w, r)
	})), "http://127.0.0.1", "localhost", 1)
}

func TestKubeAnyImage(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	host := privateRegistry(t)
	g := rig.StartWithRepo(t, unchecked, "--kube-stuck-timeout", "1h")
	g.Run("alice+api", "true").OK()
	g.Run("alice", "workspace stop api").OK()

	// A registry's refusal is final, so none of these waits for the stuck timeout.
	restartWith(g, "--kube-image", host+"/odd:1")
	t.Log(g.Run("alice+api", "true").Fails(255, "kubernetes: Pulling", "cannot pull the image "+host+"/odd:1", "--kube-pull-secret").Stderr)
	rig.Write(t, g.Path("auth"), `{"auths": {"`+host+`": {"username": "bot", "password": "hunter2"}}}`)
	g.Namespace.Kubectl("create", "secret", "docker-registry", "bot", "--from-file=.dockerconfigjson="+g.Path("auth")).OK()
	restartWith(g, "--kube-pull-secret", "bot")
	t.Log(g.Run("alice", "image pull "+host+"/absent:1").Fails(1, "cannot pull the image", "not found").Stderr)

	g.Run("alice+api", "id -un; id -gn; id -u node; echo $TOOL $PATH $SHELL").Says("Successfully pulled").
		Prints("alice\nalice\n1000\nfrom the image /.postern/run/bin:/opt/tools:/bin:/.postern/bin /bin/sh")
	g.Feed("echo $TOOL $PATH", "alice+api", "", "-T").Prints("from the image /.postern/run/bin:/opt/tools:/bin:/.postern/bin:/own")
	g.Run("alice+api+new", "true").Fails(255, "has no git", "workspace image")
}

func TestKubeImagePull(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	good, bad := rig.WorkspaceImage(), os.Getenv("POSTERN_TEST_IMAGE_NO_GIT")
	g := rig.StartWithRepo(t, unchecked, "--kube-image", "localhost:1/first:1")
	type pulled struct {
		Image, Git string
		Nodes      int
		Default    bool
	}
	wantDefault := func(want string) {
		t.Helper()
		if got := rig.JSON[pulled](g, "bob", "image show").Image; got != want {
			t.Errorf("the default is %s, not %s", got, want)
		}
	}
	g.AddUser("bob")
	g.Run("bob", "image pull "+good).Fails(1, "only an admin")
	if r := g.Run("alice", "image pull https://bot:hunter2@registry.example.com/x").Fails(1, "not an image's name"); strings.Contains(r.Stderr, "hunter2") {
		t.Errorf("a secret was echoed: %s", r.Stderr)
	}
	g.Run("alice", "image pull --default "+bad).Fails(1, "the image is on the node", "it has no git")
	if got := rig.JSON[pulled](g, "alice", "image pull "+good); got.Nodes != 1 || got.Default || !strings.HasPrefix(got.Git, "git version") {
		t.Errorf("the pull gave %+v", got)
	}
	wantDefault("localhost:1/first:1")

	g.Run("alice", "image pull --default "+good).OK()
	rig.Eventually(t, "the pulls have left nothing", func() bool {
		return g.Namespace.Kubectl("get", "daemonsets,pods,pvc", "-o", "name").OK() == ""
	})
	g.Stop(syscall.SIGKILL)
	g.Start().Run("alice+api", "cat README").Prints("api.git")
	wantDefault(good)

	g.Stop(syscall.SIGTERM)
	g.Flags = append(g.Flags, "--kube-image", "localhost:1/second:1")
	g.Start()
	wantDefault("localhost:1/second:1")
}
