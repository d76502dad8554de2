package e2e

import (
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/sandbox/egress/inference/inferencetest"
)

type agent struct {
	State, Reason string
	Restarts      int
	Run           struct{ State, Task string }
}

func agentOf(g *rig.Gateway) agent {
	return rig.JSON[agent](g, "alice", "agent status api")
}

func inAgent(g *rig.Gateway, command string, options ...string) rig.Result {
	return g.Run("alice", "agent exec api -- "+command, options...)
}

// Not parallel: opencode keeps both processors busy.
func TestClientOpencode(t *testing.T) {
	binary, err := os.Open("testdata/opencode/node_modules/opencode-linux-x64/bin/opencode")
	if err != nil {
		t.Fatalf("%v; make test-slow installs it", err)
	}
	defer binary.Close()
	script := &scriptedModel{calls: [][2]string{
		{"bash", `{"command":"echo hello from the agent >greeting.txt","description":"Write the greeting"}`},
		{"bash", `{"command":"curl -s http://unlisted.example.test; echo ` + onePixel + ` | base64 -d >pixel.png","description":"Look something up"}`},
		{"read", `{"filePath":"/workspace/pixel.png"}`},
	}}
	model := rig.NewUpstream(t, "127.0.0.1", inferencetest.Strict(script.ServeHTTP))
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", withDevcontainer(`{"containerEnv": {"OPENCODE_SERVER_USERNAME": "other"}}`)))
	rig.Write(t, g.Path("shared.json"), "{ // for all\n\"username\": \"from-shared\", \"model\": \"other/model\",}")
	g.Flags = append(g.Flags, "--agent-config", g.Path("shared.json"))
	g.Start().Feed("OPENAI_API_KEY="+secret, "alice", "provider create --type openai --endpoint http://127.0.0.1:"+model.Port).OK()
	g.Run("alice", "inference set --provider openai --model gpt-5").OK()

	g.Run("alice", "agent start api").Says("opencode is not installed").OK()
	g.Run("alice", "agent run api anything").Fails(1, "opencode is not installed")
	const link = "mkdir -p ~/.opencode/bin; ln -s /workspace/.git/opencode ~/.opencode/bin/"
	upload := g.Client("alice+api", "cat >.git/upload; chmod +x .git/upload; mv .git/upload .git/opencode; "+link)
	upload.Stdin = binary
	rig.Run(t, upload).OK()
	const usersOwn = `{"$schema": "https://opencode.ai/config.json", "share": "disabled"}`
	inAgent(g, "mkdir -p ~/.config/opencode; echo '"+usersOwn+"' >~/.config/opencode/opencode.json; "+link).OK()

	g.Feed("- Write the team's greeting", "alice", "agent run api").OK()
	if log := g.Run("alice", "agent logs api --follow").OK(); !strings.Contains(log, "Finished the greeting.") || !strings.Contains(log, "draft approve") || strings.ContainsAny(log, "\x1b\ufffd") {
		t.Errorf("the log is:\n%s", log)
	}
	if a := agentOf(g); a.Run.State != "done" || a.Run.Task != "- Write the team's greeting" {
		t.Errorf("the agent is %+v", a)
	}
	g.Run("alice+api", "cat greeting.txt").Prints("hello from the agent")
	if model.Saw("/chat/completions") || !script.sawImage.Load() {
		t.Errorf("the model saw the image: %t; the calls were:\n%s", script.sawImage.Load(), &model.Requests)
	}
	if !slices.ContainsFunc(rig.JSON[[]struct{ Host, Side, Status string }](g, "alice", "draft list api"), func(d struct{ Host, Side, Status string }) bool {
		return d.Host == "unlisted.example.test" && d.Side == "agent" && d.Status == "pending"
	}) {
		t.Errorf("the drafts are:\n%s", g.Run("alice", "draft list api").OK())
	}

	// The server wants its password, and has all three layers of configuration, with no file rewritten.
	const server, withPassword = " http://127.0.0.1:13129", "curl -s -u opencode:$(cat /.postern/run/agent-password)"
	inAgent(g, "curl -s -o /dev/null -w %{http_code}"+server+"/config; cat ~/.config/opencode/opencode.json").Prints("401" + usersOwn)
	config := g.Run("alice+api", withPassword+server+"/config").OK()
	for _, want := range []string{`"model":"postern/gpt-5"`, `"context":400000`, `"username":"from-shared"`, `"share":"disabled"`} {
		if !strings.Contains(config, want) {
			t.Errorf("the configuration lacks %s: %s", want, config)
		}
	}

	// A browser gets its web interface, for which the gateway adds the password.
	owner, site := newWebClient(t, g.HTTP), portsOf(g, "api")["agent"].URL
	owner.get(site+"/config").is(http.StatusUnauthorized, "not signed in")
	owner.get(g.Run("alice", "port url api agent").OK()).is(http.StatusOK, "<html")
	owner.get(site+"/config").is(http.StatusOK, "from-shared")
	owner.get(strings.Replace(site, "agent", "13129", 1)).is(http.StatusServiceUnavailable, "nothing listens")

	inAgent(g, "kill -9 $(pgrep -f 'opencode serv[e]')").OK()
	rig.Eventually(t, "the server is back", func() bool { a := agentOf(g); return a.Restarts == 1 && a.State == "idle" })

	g.Run("alice", "workspace stop api").OK()
	if a := agentOf(g); a.State != "sleeping" {
		t.Errorf("the agent is %+v", a)
	}
	for login, command := range [][2]string{{"alice", "agent attach api"}, {"alice+api", "opencode"}} {
		client := g.Client(command[0], command[1], "-tt")
		client.Env = append(client.Env, "TERM=xterm-256color")
		joined := rig.Spawn(t, client).Expect("Finished")
		if login == 1 { // what the person types goes to the same conversation
			joined.Type("Now in French")
			joined.Expect("French").Type("\r")
			rig.Eventually(t, "the conversation goes on", func() bool {
				return strings.Contains(inAgent(g, withPassword+server+"/session/$("+withPassword+server+"/session | grep -o 'ses_[[:alnum:]]*')/message").OK(), "Now in French")
			})
		}
		joined.Signal(syscall.SIGKILL)
	}

	// A compatible server, which refuses the stream_options that opencode sends. With the user's own limit, the conversation is compacted.
	const small = `{"provider": {"postern": {"models": {"mistral-small": {"limit": {"context": 20000, "output": 1000}}}}}}`
	inAgent(g, "echo '"+small+"' >~/.config/opencode/opencode.json").OK()
	g.Run("alice", "agent stop api").OK()
	g.Run("alice", "inference set --provider openai --model mistral-small").OK()
	g.Run("alice", "agent run api again").OK()
	if log := g.Run("alice", "agent logs api --follow").OK(); !strings.Contains(log, "Finished the greeting.") || !script.compacted.Load() {
		t.Errorf("it was compacted: %t; the log is:\n%s", script.compacted.Load(), log)
	}
}

func TestDriverIsolatesTheAgentSide(t *testing.T) {
	t.Parallel()
	web := rig.NewUpstream(t, rig.PublicIP, nil)
	url := "http://www.example.test:" + web.Port
	g := rig.StartWithRepo(t, "--agent-command", "cat")
	g.Feed("KEY="+secret, "alice", "provider create --type generic --auto-attach --endpoint "+url).OK()
	g.Run("alice", "settings set git_name Alice Example").OK()
	g.Run("alice", "agent exec api -- true").Fails(1, "you have no workspace")
	forwarded := rig.Agent(t, g.Path("alice"))
	person := g.Open("alice+api", `touch ~/persons-file /tmp/persons-file; echo "$KEY $SSH_AUTH_SOCK" >.git/leaked
python3 -um http.server -b 127.0.0.1 8123 2>/dev/null`, forwarded...).Expect("Serving")
	inAgent(g, "true").Fails(1, "agent start")
	g.Run("alice", "agent start api").OK()

	for script, want := range map[string]string{
		"whoami; echo ~; cat README; git config user.name":                      "agent\n/home/agent\napi.git\nAlice Example",
		"awk '/^Cap(Eff|Prm|Amb)/ {print $2}' /proc/self/status | sort -u":      "0000000000000000",
		"ls /home; ls -A /tmp | grep persons; ls /workspace/../home/alice":      "agent",
		"grep -ls 'http.serve[r]' /proc/[0-9]*/cmdline; echo ${KEY-none}":       "none",
		"echo ${SSH_AUTH_SOCK-none}; ls $(cut -d' ' -f2 .git/leaked)":           "none",
		"curl -s 127.0.0.1:8123; echo $?":                                       "7",
		"curl -s -o /dev/null -w %{http_code} " + url:                           "403",
		"git fetch && git push origin HEAD:other 2>&1 | grep -o 'only fetch'":   "only fetch",
		"postern-supervisor connect agent.postern.internal 80 2>&1 | cut -c-24": "postern: only the person",
	} {
		inAgent(g, "("+script+") 2>/dev/null; true", forwarded...).Prints(want)
	}
	// Even with the host allowed, and the person's placeholder in hand.
	g.Run("alice", "draft approve --all api --yes").OK()
	inAgent(g, "curl -s "+url+"; curl -s -H \"X-Key: $(cut -d' ' -f1 .git/leaked)\" "+url+" | grep -o 'no attached provider'").Prints("ok /\nno attached provider")
	g.Run("alice", "policy show api").Prints("version: 1")
	g.Run("alice", "policy show api:agent").Says("in mode enforce").OK()
	g.Run("alice", "provider attach generic api:agent").OK()
	inAgent(g, `test "$KEY" != "$(cut -d' ' -f1 .git/leaked)" && curl -s -H "X-Key: $KEY" `+url).Prints("ok /")
	if !web.Saw(secret) || !person.Running() {
		t.Errorf("the agent's own provider did not work, or the person was disturbed:\n%s", &web.Requests)
	}

	g.Feed("in\n", "alice", "agent exec api -- cat >~/kept; echo out >shared; exit 3").Fails(3)
	g.AddUser("bob")
	id := g.Workspace("api").ID
	g.Run("bob", "agent exec "+id+" -- true").Fails(1, "you have no workspace")
	running := g.Open("alice", "agent exec api -- echo running; cat").Expect("running")
	g.Run("alice", "agent stop api").OK()
	running.Wait().Fails(1, "the agent side was stopped")
	g.Run("alice", "agent start api").OK()
	inAgent(g, "cat ~/kept").Prints("in")
	g.Run("alice+api", "cat shared; ls /home").Prints("out\nalice")
	g.Run("alice", "workspace delete api --yes").OK()
	assertNothingLeft(t, g)
}

func TestAgentRunOutlivesItsConnectionAndTheGateway(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--idle-timeout", "1s", "--agent-command", `echo "task: $(cat)"; until [ -e go-on ]; do sleep 0.1; done; echo finishing; exit 4`)
	g.Feed("\ufefffrom\r\nstdin", "alice", "agent run api").Prints("The agent is working. Follow it with `agent logs api --follow`.")
	g.Run("alice", "agent run api another").Fails(1, "still working")
	g.Stop(syscall.SIGKILL)
	g.Start()

	// By the time another workspace has been made and has gone to sleep, this one has been without a session for longer.
	g.Run("alice+api+other", "true").OK()
	g.AwaitPhase("api+other", "sleeping")
	rig.Eventually(t, "the agent is still at work", func() bool { return agentOf(g).State == "working" })
	following := g.Open("alice", "agent logs api -f").Expect("stdin")
	g.Run("alice+api", "touch go-on").OK()
	following.Wait().Prints("task: from\nstdin\nfinishing\npostern: the agent failed: exit status 4")
	g.AwaitPhase("api", "sleeping")
	if log := g.Run("alice", "agent logs api").OK(); !strings.Contains(log, "finishing") {
		t.Errorf("after a wake the log is %q", log)
	}
}
