package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/postern-ssh/postern/e2e/rig"
)

// TestCLITranscripts runs testdata/*.txtar. In them, `ssh LOGIN COMMAND…` uses the
// key of the login's user; alice is the admin, and bob has a key but no account yet.
func TestCLITranscripts(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob("testdata/*.txtar")
	rig.Check(t, err)
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			t.Parallel()
			g := rig.StartWithRepo(t)
			g.Key("bob")
			testscript.Run(t, testscript.Params{
				Files: []string{file},
				Setup: func(env *testscript.Env) error { env.Setenv("KEYS", g.Dir); return nil },
				Cmds: map[string]func(*testscript.TestScript, bool, []string){
					"ssh": func(ts *testscript.TestScript, mustFail bool, args []string) {
						err := ts.Exec("ssh", g.Client(args[0], strings.Join(args[1:], " ")).Args[1:]...)
						if (err != nil) != mustFail {
							ts.Fatalf("ssh: unexpected result: %v", err)
						}
					},
				},
			})
		})
	}
}

func TestServePrintsAWorkingLogin(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	for name, prepare := range map[string]string{
		"without keys": "true",
		"with keys":    "mkdir .ssh; ssh-keygen -q -t ecdsa -N '' -f .ssh/work; echo junk >.ssh/colleague.pub",
	} {
		t.Run(name, func(t *testing.T) {
			g := rig.New(t)
			home := filepath.Join(g.Dir, "my home")
			rig.Check(t, os.Mkdir(home, 0o700))
			rig.Sh(t, home, prepare+"; git clone -q "+rig.NewRepo(t, g.Dir, "api.git", "main", "")+" checkout")
			cmd := exec.Command(rig.Bin("postern"), "serve", "--repo", "demo=.")
			cmd.Dir = filepath.Join(home, "checkout")
			cmd.Env = []string{"HOME=" + home, "PATH=" + os.Getenv("PATH"), "POSTERN_SSH_LISTEN=" + g.SSH, "POSTERN_HTTP_LISTEN=" + g.HTTP}
			gateway := rig.Spawn(t, cmd).Expect(" help\n")
			defer gateway.Wait()
			defer gateway.Signal(syscall.SIGINT)

			printed := gateway.Stdout.String()
			line := regexp.MustCompile(`ssh (.*\+demo@.*)`).FindStringSubmatch(printed)[1]
			if got := rig.Sh(t, home, "ssh -F "+g.Config+" "+line+" cat README"); got != "api.git" {
				t.Errorf("the printed line gave %q", got)
			}
			if fingerprint := strings.Fields(rig.Sh(t, g.Dir, "ssh-keygen -lf known_hosts"))[1]; !strings.Contains(printed, fingerprint) {
				t.Errorf("the host key is %s, but the gateway printed %s", fingerprint, printed)
			}
			if made := strings.Contains(line, "admin_key"); made != (name == "without keys") {
				t.Errorf("the line is %s", line)
			}
			requireSuggestionsWork(t, g, home, "ssh -F "+g.Config+" "+line)
			if open := rig.Sh(t, home, "find .local/share/postern -maxdepth 1 -perm /077"); open != "" {
				t.Errorf("others may read %s", open)
			}
		})
	}
}

// requireSuggestionsWork pastes what the gateway suggests to someone whose only key is the one in the printed line.
func requireSuggestionsWork(t *testing.T, g *rig.Gateway, home, enter string) {
	t.Helper()
	paste := func(text string) string {
		_, args, _ := strings.Cut(text, " ssh ")
		args, _, _ = strings.Cut(args, "\n")
		return rig.Sh(t, home, "ssh -F "+g.Config+" "+args)
	}
	commands := strings.Replace(enter, "+demo@", "@", 1)
	// A draft for an address needs no name resolved, and nothing is dialled.
	if got := paste(rig.Sh(t, home, enter+" postern-supervisor propose 127.0.0.1 1 2>&1")); !strings.Contains(got, "Approved") {
		t.Errorf("the draft's line gave %q", got)
	}
	if got := paste(rig.Sh(t, home, commands+" workspace show demo | grep ^login:") + " cat README"); got != "api.git" {
		t.Errorf("the workspace's line gave %q", got)
	}
	if got := rig.Sh(t, home, commands+" ssh-config | cat - "+g.Config+" >config; ssh -F config postern-demo cat README"); got != "api.git" {
		t.Errorf("the alias gave %q", got)
	}
}

func TestServeHealthAndLogs(t *testing.T) {
	t.Parallel()
	g := rig.Start(t)
	for _, path := range []string{"/health", "/healthz", "/readyz"} {
		response, err := http.Get("http://" + g.HTTP + path)
		rig.Check(t, err)
		var body struct{ Status, Version string }
		rig.Check(t, json.NewDecoder(response.Body).Decode(&body))
		rig.Check(t, response.Body.Close())
		if response.StatusCode != http.StatusOK || body.Status != "ok" || body.Version == "" {
			t.Errorf("%s: %d %+v", path, response.StatusCode, body)
		}
	}
	// What a browser gets at the port's plain address, or behind a proxy that replaces Host.
	if got := rig.Sh(t, "", "curl -s --noproxy '*' -w '%{http_code}' http://"+g.HTTP); !strings.Contains(got, "http://postern.localhost:8080") || !strings.HasSuffix(got, "404") {
		t.Errorf("another name gave %q", got)
	}
	if got := rig.Sh(t, "", "curl -s --noproxy '*' -d {} http://"+g.HTTP+"/postern.v1.WorkspaceService/ListWorkspaces"); !strings.Contains(got, "the API is gRPC") {
		t.Errorf("a call over HTTP/1 gave %q", got)
	}
	g.Run("alice", "whoami").OK()
	for line := range strings.Lines(g.Stop(syscall.SIGTERM).Says("session opened").Stderr) {
		if !json.Valid([]byte(line)) {
			t.Errorf("a log line is not JSON: %s", line)
		}
	}
}

func TestServeStartUpErrors(t *testing.T) {
	t.Parallel()
	running := rig.Start(t)
	rig.Run(t, running.Command()).Fails(1, "another gateway", "--data")
	rig.Run(t, running.Command("--store", "bbolt://"+running.Path("other.db"))).Fails(1, "another gateway")

	g := rig.New(t)
	for _, c := range []struct{ flag, value, want string }{
		{"--ssh-listen", running.SSH, "choose another address with --ssh-listen"},
		{"--admin-keys", g.Path("alice"), "line 1: this is a private key"},
		{"--repo", "api", "NAME=URL"},
		{"--repo", "api=" + g.Dir, "no git repo was found"},
		{"--repo", "api=https://bot:hunter2@git.example.test/x", "credential"},
	} {
		if r := rig.Run(t, g.Command(c.flag, c.value)).Fails(1, c.want); strings.Contains(r.Stderr, "hunter2") {
			t.Errorf("a secret was echoed: %s", r.Stderr)
		}
	}
	for _, file := range []string{"master_key", "host_key", "postern.db"} {
		rig.Write(t, g.Data+"/"+file, strings.Repeat("damaged ", 9999))
		rig.Run(t, g.Command()).Fails(1, file, "backup")
		if !strings.HasPrefix(rig.Read(t, g.Data+"/"+file), "damaged") {
			t.Errorf("%s was replaced", file)
		}
	}
}
