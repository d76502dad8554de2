package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func assertNothingLeft(t *testing.T, g *rig.Gateway) {
	t.Helper()
	if left := g.Workspaces("alice"); len(left) > 0 {
		t.Errorf("records are left: %v", left)
	}
	if left, _ := filepath.Glob(g.Data + "/workspaces/*/workspace"); len(left) > 0 {
		t.Errorf("volumes are left: %v", left)
	}
	if rig.OnKubernetes() {
		if left := g.Namespace.Names("pods,pvc"); left != "" {
			t.Errorf("objects are left: %s", left)
		}
	}
}

func TestRepoHTTPRemote(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	rig.NewRepo(t, root, "acme/lib.git", "main", "")
	path := rig.NewRepo(t, root, "acme/api.git", "trunk", `git submodule -q add `+root+`/acme/lib.git lib
git config -f .gitmodules submodule.lib.url ../lib.git; `+rig.Commit+`
git branch Fix/Login; git branch twin; git branch TWIN`)
	url := rig.Serve(t, "127.0.0.1", rig.GitBackend(t, root))
	g := rig.Start(t, "--git-host", url, "--repo", "api="+url+"/acme/api.git")

	g.Run("alice+api", "pwd; git branch --show-current; cat README lib/README; git status --porcelain").
		Prints("/workspace\ntrunk\nacme/api.git\nacme/lib.git").Says("creating api+trunk", "Cloning")
	g.Run("alice+api", "echo mine >new; "+rig.Commit+"; git push -q").OK()
	if got := rig.Sh(t, path, "git show trunk:new"); got != "mine" {
		t.Errorf("the push delivered %q", got)
	}

	for _, login := range []string{"alice+api+trunk", "ALICE+API", "alice+acme~api", "alice+Acme/API", "alice+127.0.0.1~acme~api", "alice api trunk", "alice%2Bapi"} {
		if r := g.Run(login, "cat new", "-i", g.Path("alice")).Prints("mine"); r.Stderr != "" {
			t.Errorf("the warm login %s printed %q", login, r.Stderr)
		}
	}
	if all := g.Workspaces("alice"); len(all) != 1 {
		t.Fatalf("the spellings made several workspaces: %v", all)
	}

	g.Run("alice+ACME~api+fix~login", "git branch --show-current").Prints("Fix/Login")
	g.Run("alice+api+Twin", "true").Fails(255, "TWIN or twin")
	g.Run("alice+api+c++", "git branch --show-current; cat new; git push -q").Prints("c++\nmine").Says("no branch c++", "created from trunk")
	rig.Sh(t, path, "git rev-parse --verify refs/heads/c++")
}

func TestRepoOldGitProtocol(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	rig.NewRepo(t, root, "api.git", "develop", "git branch main")
	backend := rig.GitBackend(t, root)
	url := rig.Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Del("Git-Protocol")
		backend.ServeHTTP(w, r)
	}))
	rig.Start(t, "--repo", "api="+url+"/api.git").Run("alice+api", "git branch --show-current").Prints("develop")
}

func TestRepoUnusualLayouts(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	rig.Sh(t, root, "git init -q --bare -b trunk empty.git")
	rig.Sh(t, rig.NewRepo(t, root, "headless.git", "main", ""), "git symbolic-ref HEAD refs/heads/master")
	rig.Sh(t, root, "git clone -q headless.git -b main detached; cd detached; git checkout -q --detach; git branch -D main")
	lib := rig.NewRepo(t, root, "lib.git", "main", "")
	secret := rig.NewRepo(t, root, "secret.git", "main", "")
	rig.NewRepo(t, root, "my parent.git", "main", "git submodule -q add "+lib+"; git submodule -q add "+secret+"; "+rig.Commit)
	g := rig.Start(t, "--repo", "headless="+root+"/headless.git", "--repo", "detached="+root+"/detached",
		"--repo", "lib="+lib, "--repo", "parent="+root+"/my parent.git")

	g.Run("alice", "repo add empty "+root+"/empty.git --writable").OK()
	g.Run("alice+empty", "git branch --show-current; touch first; "+rig.Commit+"; git push -q").Prints("trunk")
	rig.Sh(t, root, "git -C empty.git cat-file -e trunk:first")
	g.Run("alice+headless", "git branch --show-current; cat README").Prints("main\nheadless.git")
	g.Run("alice+detached", "git branch --show-current; cat README").Prints("main\nheadless.git")
	// A submodule reaches a path only if that is registered too.
	g.Run("alice+parent", "cat lib/README; ls secret").Prints("lib.git").Says("not all submodules")
}

func TestRepoRegisteredPath(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	path, other := rig.NewRepo(t, root, "api.git", "main", ""), rig.NewRepo(t, root, "other.git", "main", "")
	rig.NewRepo(t, root, "secret.git", "main", "")
	g := rig.Start(t, "--repo", "api="+path)
	g.Run("alice", "repo add other "+other+" --writable").OK()

	g.Run("alice+api", "head -c 3000000 /dev/urandom >big; "+rig.Commit+"; git push").Fails(128, "read-only", "--writable")
	g.Run("alice", "repo add api "+path+" --writable").OK()
	g.Run("alice+api", "git push -q").OK()
	rig.Sh(t, path, "git cat-file -e main:big")
	g.Run("alice+api", "git push http://repo.postern.internal"+other+" HEAD:stolen").Fails(128, "read-only")

	for _, suffix := range []string{"/../secret.git/info/refs", "/%2e%2e/secret.git/info/refs", "/config", "/HEAD", "/objects/info/refs"} {
		g.Run("alice+api", "curl -s --path-as-is -o /dev/null -w '%{http_code}' 'http://repo.postern.internal"+path+suffix+"?service=git-upload-pack'").Prints("404")
	}
	g.Run("alice", "repo remove api --yes").OK()
	g.Run("alice+api", "test -f big && git fetch").Fails(128, "no repo is registered")
}

func TestRepoPathWithoutPermission(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.New(t)
	path := rig.NewRepo(t, g.Dir, "api.git", "main", "")
	if os.Getuid() == 0 {
		g.Credential = &syscall.Credential{Uid: 54321, Gid: 54321}
		rig.Sh(t, g.Dir, "chown -R 54321:54321 .")
	}
	defer rig.Sh(t, g.Dir, "chmod -R u+rwX api.git")
	g.Start()

	rig.Sh(t, g.Dir, "chmod 0 api.git")
	g.Run("alice", "repo add api "+path).Fails(1, "may not read "+path)
	rig.Sh(t, g.Dir, "chmod 700 api.git; chmod -R a-w api.git")
	g.Run("alice", "repo add api "+path+" --writable").OK()
	g.Run("alice+api", "touch new; "+rig.Commit+"; git push").Fails(128, "may not write to "+path)
	rig.Sh(t, g.Dir, "chmod -R u+w api.git")
	g.Run("alice+api", "git push -q").OK()
}

func TestRepoSSHRemote(t *testing.T) {
	t.Parallel()
	g := rig.New(t)
	path := rig.NewRepo(t, rig.TempDir(t), "it's.git", "trunk", "")
	g.Key("host")
	server := rig.SSHD(t, g.Path("host"), g.Key("forge"))
	g.Flags = []string{"--repo", "api=" + server + path, "--repo", "gone=" + server + "/nowhere.git"}
	g.Start()
	agent := rig.Agent(t, g.Path("forge"))

	if r := g.Run("alice+api", "true").Fails(255, "ssh -A"); strings.Contains(r.Stderr, "break-in") {
		t.Errorf("the client warned of a break-in: %s", r.Stderr)
	}
	g.Run("alice+api", "true", rig.Agent(t, g.Path("alice"))...).Fails(255, "accepted none of the keys")
	g.Run("alice+gone", "true", agent...).Fails(255, "was not found")
	assertNothingLeft(t, g)

	g.Run("alice+api", "git branch --show-current; touch new; "+rig.Commit+"; git push -q", agent...).Prints("trunk")
	rig.Sh(t, path, "git cat-file -e trunk:new")
	g.Run("alice+api", "ls").Prints("README\nnew")
	g.Run("alice+api", `git -c ssh.variant=ssh -c core.sshCommand='echo mine >&2; false' fetch`).Fails(128, "mine")
	g.Run("alice", "workspace start api+second", agent...).Prints("api+second is ready.")

	rig.Sh(t, g.Dir, "rm host host.pub")
	fresh := g.Key("host")
	g.Run("alice+api+third", "true", agent...).Fails(255, "host key", "has changed")
	g.Stop(syscall.SIGINT)
	_, address, _ := strings.Cut(server, "@")
	// As Notepad saves it. Both the gateway and the sandbox's ssh read it.
	rig.Write(t, g.Path("hosts"), "\ufeff["+strings.Replace(address, ":", "]:", 1)+" "+strings.TrimSpace(fresh)+"\r\n")
	g.Flags = append(g.Flags, "--git-known-hosts", g.Path("hosts"))
	g.Start().Run("alice+api+third", "git fetch", agent...).OK()
}

func TestRepoBadTargets(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	rig.NewRepo(t, root, "acme/api.git", "main", "")
	url := rig.Serve(t, "127.0.0.1", rig.GitBackend(t, root))
	g := rig.Start(t, "--git-host", url, "--repo", "down=http://127.0.0.1:1/x.git")
	for login, want := range map[string]string{
		"alice+nope":                      "repo list",
		"alice+acme~nope":                 "was not found",
		"alice+down":                      "cannot connect",
		"alice+git.example.test~acme~api": "--allow-git-host",
		"alice+":                          "not a repo name",
		"alice+~etc~passwd":               "not a repo name",
		"alice+acme~..~..~data":           "not a repo name",
		"alice+--upload-pack=x":           "not a repo name",
		"alice+acme~api+--orphan":         "starts with a dash",
		"alice+acme~api+a..b":             "not a branch name",
	} {
		if r := g.Run(login, "echo in").Fails(255, want); r.Stdout != "" {
			t.Errorf("%s printed %q on stdout", login, r.Stdout)
		}
	}
	g.Run("alice+nope", "", "-tt").Fails(255, "git host\r\n")
	g.Run("alice+nope", "", "-W", "localhost:80", "-o", "LogLevel=INFO").Fails(255, "repo list")
	g.Run("alice+nope", "", "-N").Fails(255)
	assertNothingLeft(t, g)
}

// flakyRepo serves a repo whose pack downloads go to the handler in trouble while that is set.
func flakyRepo(t *testing.T) (url string, trouble *atomic.Pointer[http.HandlerFunc]) {
	root := rig.TempDir(t)
	rig.NewRepo(t, root, "api.git", "main", "")
	backend, trouble := rig.GitBackend(t, root), new(atomic.Pointer[http.HandlerFunc])
	return rig.Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if bad := trouble.Load(); bad != nil && r.Method == http.MethodPost && !strings.Contains(r.UserAgent(), "postern") {
			(*bad)(w, r)
		} else {
			backend.ServeHTTP(w, r)
		}
	})) + "/api.git", trouble
}

func TestFaultInterruptedClone(t *testing.T) {
	t.Parallel()
	url, trouble := flakyRepo(t)
	g := rig.Start(t, "--repo", "api="+url)
	stalled := make(chan bool, 8)
	var refuse, stall http.HandlerFunc = func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) },
		func(_ http.ResponseWriter, r *http.Request) { stalled <- true; <-r.Context().Done() }

	trouble.Store(&refuse)
	g.Run("alice+api", "true").Fails(255, "cannot clone")
	assertNothingLeft(t, g)

	trouble.Store(&stall)
	waiting := g.Open("alice+api", "", "-tt")
	<-stalled
	waiting.Type("\x03")
	waiting.Wait().Fails(255, "interrupted")
	rig.Eventually(t, "the abandoned workspace is gone", func() bool { return len(g.Workspaces("alice")) == 0 })

	// Keepalives are answered while the client waits, even behind a forward that is not.
	waiting = g.Open("alice+api", "true", "-R", "0:localhost:1", "-o", "ServerAliveInterval=1", "-o", "ServerAliveCountMax=5", "-v")
	<-stalled
	rig.Eventually(t, "more keepalives passed than the client would leave unanswered", func() bool { return strings.Count(waiting.Stderr.String(), "rtype keepalive") >= 7 })
	g.Stop(syscall.SIGKILL)
	trouble.Store(nil)
	g.Start().Run("alice+api", "ls -A; git status --porcelain; git fsck").Prints(".git\nREADME")
}

func TestRepoIsNeverClonedOverWork(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "rm -rf .git README; echo precious >work").OK()
	g.Stop(syscall.SIGINT)
	g.Flags = append(g.Flags, "--store", "bbolt://"+g.Path("new.db"))
	g.Start().Run("alice+api", "ls -A; cat work").Prints("work\nprecious").Says("already holds files")
}
