package compat

import (
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/compat/facts"
	"github.com/postern-ssh/postern/e2e/rig"
)

// TestReleasedBehavior covers JSON, exit statuses, login names, HTTP routes and metrics.
func TestReleasedBehavior(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	o := startObserver(t)
	for _, observe := range []func(*observer){
		observeAccounts, observeWorkspaces, observeAgent, observeBrowser, observeSnapshots, observeProviders, observePolicies, observeDrafts,
		observeLoginNames, observeFailures, observeHTTP, observeRemovals, observeImages, observeProgram,
	} {
		observe(o)
	}
	if *recordTo != "" {
		rig.Check(t, o.seen.Write(filepath.Join(*recordTo, "behavior.txt")))
		return
	}
	forEachRelease(t, func(t *testing.T, r release) {
		for _, problem := range facts.Breaks(rig.Of(facts.Read(r.path("behavior.txt"))).OK(t), o.seen) {
			t.Errorf("incompatible with release %s: %s", r, problem)
		}
	})
}

// The repo has something for each list in `workspace environment`, and an IDE that only answers.
const observedRepo = `echo '{"forwardPorts": [3000], "portsAttributes": {"3000": {"label": "web"}}, "privileged": true,
"remoteEnv": {"PATH": "/workspace/bin:${containerEnv:PATH}"}, "customizations": {"vscode": {"extensions": ["acme.greeter"]}}}' >.devcontainer.json
mkdir bin; cat >bin/code-server <<'END'
#!/usr/bin/env python3
import socketserver, sys
class Answer(socketserver.StreamRequestHandler):
    def handle(self):
        while self.rfile.readline().strip(): pass
        self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
if "--socket" in sys.argv:
    socketserver.UnixStreamServer(sys.argv[sys.argv.index("--socket") + 1], Answer).serve_forever()
END
chmod +x bin/code-server; ` + rig.Commit

func startObserver(t *testing.T) *observer {
	root := rig.TempDir(t)
	rig.NewRepo(t, root, "acme/web.git", "main", "")
	gitHost := strings.Replace(rig.Serve(t, rig.PublicIP, rig.GitBackend(t, root)), rig.PublicIP, "git.example.test", 1)
	g := rig.New(t, "--egress", "enforce", "--agent-command", "cat - /workspace/pipe", "--git-host", gitHost).WithMetrics()
	rig.Write(t, g.Path("docker/config.json"), "{}")
	g.Env = []string{"DOCKER_CONFIG=" + g.Path("docker")}
	return &observer{t, g.Start(), facts.Set{}, map[string]string{
		"DIR":    g.Dir,
		"REPO":   rig.NewRepo(t, root, "api.git", "main", observedRepo),
		"VENDOR": strings.Replace(rig.Serve(t, rig.PublicIP, http.HandlerFunc(serveVendor)), rig.PublicIP, "api.example.test", 1),
	}}
}

func observeAccounts(o *observer) {
	o.feed(o.g.Key("bob"), "alice: user add bob")
	o.feed(o.g.Key("laptop"), "bob: key add")
	o.names["KEY"] = strings.Fields(rig.Sh(o.t, o.g.Dir, "ssh-keygen -lf laptop.pub"))[1]
	o.keep("TOKEN", o.run("alice: token create ci --ttl 30d"))
	o.run("alice: whoami", "alice: user list", "bob: key list", "bob: key remove $KEY --yes", "alice: token list", "alice: token revoke $TOKEN",
		"alice: repo add api $REPO --writable", "alice: repo list")
}

func observeWorkspaces(o *observer) {
	o.keep("WORKSPACE", o.run("alice: workspace start api"))
	watching := o.g.Open("alice", "workspace watch api --json").Expect("phase")
	o.run("alice: workspace rebuild api --yes", "alice: workspace environment api")
	for _, key := range []string{"platform", "log"} {
		o.noteJSON("alice: workspace watch api", firstLine(o.t, watching, `{"`+key+`":`))
	}
	following := o.g.Open("alice", "workspace logs api --follow --json")
	o.noteJSON("alice: workspace logs api --follow", firstLine(o.t, following, "{"))
	o.run("alice: workspace logs api", "alice: workspace watch api --until-ready")
	for _, p := range []*rig.Process{watching, following} {
		p.Signal(syscall.SIGTERM)
		p.Wait()
	}

	terminal := o.g.Open("alice", "workspace attach api", "-tt")
	terminal.Type("echo $((6*7))nd\n")
	terminal.Expect("42nd")
	o.run("alice: workspace terminals api")
	terminal.Type("exit 5\n")
	o.seen.Add("a named terminal that exits with 5", "exit status", strconv.Itoa(terminal.Wait().Status))

	held := o.g.Hold("alice+api")
	o.keep("SESSION", o.run("alice: session list"))
	o.run("alice: session kill $SESSION")
	o.seen.Add("a session that is killed", "exit status", strconv.Itoa(held.Wait().Status))
	o.run("alice: workspace list", "alice: workspace show $WORKSPACE", "alice: ssh-config", "alice: token create --tunnel api",
		"alice: settings set log_level warn --workspace api", "alice: settings list --workspace api", "alice: settings unset log_level --workspace api",
		"alice: settings set git_name Alice", "alice: settings list", "alice: settings list --global")
}

// firstLine waits for a whole line of output that starts with prefix.
func firstLine(t *testing.T, p *rig.Process, prefix string) (line string) {
	t.Helper()
	rig.Eventually(t, "a line starts with "+prefix, func() bool {
		line = regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(prefix) + `.*\n`).FindString(p.Stdout.String())
		return line != ""
	})
	return line
}

func observeAgent(o *observer) {
	o.g.Run("alice+api", "mkfifo pipe").OK() // the agent works until this is written to
	o.run("alice: agent start api", "alice: agent run api Fix it", "alice: agent status api")
	o.g.Run("alice+api", "echo >pipe; rm pipe").OK()
	o.status("alice: agent logs api --follow", "alice: agent exec api -- exit 7")
	o.run("alice: agent stop api")
}

func observeBrowser(o *observer) {
	o.run("alice: port share api 3000", "alice: port list api", "alice: port url api 3000", "alice: port url", "alice: port unshare api 3000",
		"alice: ide open api", "alice: ide status api", "alice: ide stop api")
}

func observeSnapshots(o *observer) {
	o.run("alice: snapshot create api saved All tests pass", "alice: snapshot share saved bob", "alice: snapshot list", "bob: snapshot restore alice/saved api+review",
		"alice: snapshot unshare saved bob", "alice: snapshot delete saved --yes")
}

func observeProviders(o *observer) {
	o.feed("OPENAI_API_KEY="+modelKey, "alice: provider create models --type openai --shared --endpoint $VENDOR/v1")
	o.feed("TICKETS_KEY=old-value", "alice: provider create tickets --type generic --endpoint $VENDOR")
	o.feed("TICKETS_KEY="+ticketsKey, "alice: provider update tickets")
	o.run("alice: provider attach tickets api", "alice: provider list", "alice: provider show tickets", "alice: inference set --provider models --model small")
	o.g.Run("alice+api", "curl -fsS -d '{}' http://inference.local/v1/chat/completions").OK()
	o.run("alice: inference show", "alice: inference usage", "alice: inference unset", "alice: provider detach tickets api", "alice: provider delete tickets --yes")
}

func observePolicies(o *observer) {
	o.feed(ticketsPolicy, "alice: policy set api")
	o.feed("version: 1\nmode: audit\n", "alice: policy set --global")
	o.run("alice: policy show api", "alice: policy check api https://other.example.test", "alice: policy unset --global",
		"alice: policy check api http://www.example.test:"+worldPort+"/v2/list", "alice: policy check api https://a.b.example.test",
		"alice: policy unset api", "alice: policy rollback api 1", "alice: policy history api")
}

func observeDrafts(o *observer) {
	refuse := func(host string) { o.g.Run("alice+api", "curl -s http://"+host).OK() }
	refuse("other.example.test")
	o.keep("DRAFT", o.run("alice: draft list api --status pending"))
	o.run("alice: draft show $DRAFT", "alice: draft edit $DRAFT --access read-only", "alice: draft approve $DRAFT", "alice: draft revoke $DRAFT")
	refuse("a.b.example.test")
	o.keep("DRAFT", o.run("alice: draft list api --status pending"))
	o.run("alice: draft reject $DRAFT")
	refuse("example.test")
	o.run("alice: draft approve api --all --yes")
	refuse("example.test:81")
	o.run("alice: draft list", "alice: draft history api", "alice: draft clear api")
}

func observeLoginNames(o *observer) {
	for _, login := range []string{
		"alice+api", "ALICE+API", "alice+api+main", "alice+$WORKSPACE", "alice+api+fix~login", "alice+api+fix/login", "alice api fix~login", "alice%2Bapi%2bfix~login",
		"alice+acme~web", "alice+acme/web+main",
	} {
		result := o.g.Run(o.expand(login), `echo $USER $(head -n 1 README) $(git branch --show-current)`, "-i", o.g.Path("alice"))
		o.seen.Add("the login "+login, "user, repo and branch", strconv.Quote(strings.TrimSpace(result.Stdout)))
	}
}

func observeFailures(o *observer) {
	o.status("alice: help", "alice: help workspace list", "alice: workspace list --help", "alice: workspace list",
		"alice: nonsense", "alice: help nonsense", "alice: workspace", "alice: workspace show", "alice: workspace list --nonsense", "alice: audit --limit many", "alice: whoami 'unclosed",
		"alice: workspace show absent", "alice: snapshot delete absent --yes", "alice: user add bob", "alice: workspace delete api", "alice: policy set api",
		"alice: settings set absent 1", "alice: workspace attach api",
		"bob: user list", "bob: workspace show $WORKSPACE", "bob: repo remove api --yes",
		"alice+api: exit 3", "alice+api: absent-program", "alice+api: kill -KILL 0", "alice+absent: true", "alice+api+bad..branch: true", "laptop: whoami")
}

func observeHTTP(o *observer) {
	for _, route := range []string{"GET /health", "GET /healthz", "GET /readyz", "POST /healthz", "GET /absent", "GET /connect/ssh", "CONNECT /connect/ssh"} {
		method, path, _ := strings.Cut(route, " ")
		response, err := http.DefaultClient.Do(rig.Of(http.NewRequest(method, "http://"+o.g.HTTP+path, nil)).OK(o.t))
		rig.Check(o.t, err)
		body := rig.Of(io.ReadAll(response.Body)).OK(o.t)
		rig.Check(o.t, response.Body.Close())
		if o.seen.Add(route, "HTTP status", strconv.Itoa(response.StatusCode)); response.StatusCode == http.StatusOK {
			o.noteJSON(route, string(body))
		}
	}
	_, metrics := o.g.Inspect("/metrics")
	for _, match := range regexp.MustCompile(`(?m)^# TYPE (postern_\w+) (\w+)$`).FindAllStringSubmatch(metrics, -1) {
		o.seen.Add("the metric "+match[1], "type", match[2])
		for _, series := range regexp.MustCompile(`(?m)^`+match[1]+`(?:_count)?\{.*\}`).FindAllString(metrics, -1) {
			for _, label := range regexp.MustCompile(`(\w+)="`).FindAllStringSubmatch(series, -1) {
				o.seen.Add("the metric "+match[1], "label", label[1])
			}
		}
	}
}

func observeRemovals(o *observer) {
	o.run("alice: workspace stop api", "bob: workspace delete api+review --yes", "alice: user remove bob --yes", "alice: repo remove api --yes")
	for _, kind := range []string{"login", "session", "change", "egress"} {
		o.run("alice: audit --limit 1000 --kind " + kind)
	}
}

func observeImages(o *observer) {
	o.names["IMAGE"] = rig.NewRegistry(o.t).Push("team/dev:1", "")
	o.run("alice: image pull $IMAGE", "alice: image show")
}

func observeProgram(o *observer) {
	for _, args := range []string{
		"", "--help", "--version", "version", "completion bash", "backup --data $DIR/data --records-only $DIR/backup", "restore --check $DIR/backup", "keys print --data $DIR/data",
		"nonsense", "serve --nonsense", "serve --driver nonsense", "serve --idle-timeout=-1s", "completion", "migrate",
		"restore --check $DIR/absent", "restore --data $DIR/data $DIR/backup",
	} {
		cmd := exec.Command(rig.Bin("postern"), strings.Fields(o.expand(args))...)
		cmd.Env = []string{"HOME=" + o.g.Dir, "GORACE=atexit_sleep_ms=0"}
		o.seen.Add(strings.TrimSpace("postern "+args), "exit status", strconv.Itoa(rig.Run(o.t, cmd).Status))
	}
	o.seen.Add("postern serve, after SIGTERM", "exit status", strconv.Itoa(o.g.Stop(syscall.SIGTERM).Status))
}
