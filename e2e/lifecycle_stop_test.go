package e2e

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// saver saves its state in a slow child at SIGTERM, writes to its stdout meanwhile, and dies of SIGHUP, as Node does even under nohup.
const saver = `
import os, signal, subprocess, sys
def save(*_):
    print("saving", flush=True)
    subprocess.run(["sh", "-c", "sleep .3 && touch saved/" + sys.argv[1]])
    sys.exit()
signal.signal(signal.SIGHUP, signal.SIG_DFL)
signal.signal(signal.SIGTERM, save)
open("/tmp/up-" + sys.argv[1], "w").close()
while True: signal.pause()
`

// startSavers starts a saver in each way that people run programs, and returns their names.
func startSavers(g *rig.Gateway) (names []string) {
	g.Feed(saver, "alice+api", "cat >s.py; rm -rf saved; mkdir saved").OK()
	const quiet = " >/dev/null 2>&1 </dev/null & "
	script := "nohup python3 s.py nohup" + quiet + "setsid python3 s.py setsid" + quiet +
		"python3 s.py stopped" + quiet + "until [ -e /tmp/up-stopped ]; do sleep .05; done; kill -STOP $!; "
	names = []string{"nohup", "setsid", "stopped", "pipes", "foreground", "background"}
	if !rig.OnKubernetes() { // whose image has no tmux
		script += `tmux new -d 'exec python3 s.py tmux-leader'; tmux new -d 'python3 s.py tmux-script; touch saved/next-step'; tmux new -d \; send 'python3 s.py tmux-shell' Enter`
		names = append(names, "tmux-leader", "tmux-script", "tmux-shell")
	}
	g.Run("alice+api", script).OK()
	g.Open("alice+api", "python3 s.py pipes")
	g.Open("alice+api", "", "-tt").Type("python3 s.py background & python3 s.py foreground\r")
	return names
}

func TestDriverStopLetsEveryProcessSave(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	ends := map[string]func(){
		"stop": func() { g.Run("alice", "workspace stop api").OK() },
		"the kubelet's signal": func() {
			g.Run("alice+api", "kill -TERM 1")
			g.AwaitPhase("api", "sleeping")
		},
	}
	if !rig.OnKubernetes() {
		ends["Ctrl-C"] = func() { g.Stop(syscall.SIGINT).OK(); g.Start() }
	}
	for how, end := range ends {
		names := startSavers(g)
		g.Run("alice+api", fmt.Sprintf("for name in %s; do until [ -e /tmp/up-$name ]; do sleep .05; done; done", strings.Join(names, " "))).OK()
		end()
		slices.Sort(names)
		if saved := strings.Fields(g.Run("alice+api", "LC_ALL=C ls saved").OK()); !slices.Equal(saved, names) {
			t.Errorf("at %s, %v saved their state; want %v", how, saved, names)
		}
	}
}

func TestDriverStopLetsTheAgentSideSave(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--agent-command", "cat")
	g.Feed(saver, "alice+api", "cat >s.py; mkdir saved").OK()
	for _, noun := range []string{"agent", "workspace"} {
		g.Run("alice", "agent start api").OK()
		g.Open("alice", "agent exec api -- python3 s.py "+noun, "-tt")
		inAgent(g, "until [ -e /tmp/up-"+noun+" ]; do sleep .05; done").OK()
		g.Run("alice", noun+" stop api").OK()
		g.Run("alice+api", "ls saved/"+noun).OK()
	}
}

func TestTimeoutWorkKeepsAWorkspaceAwake(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--idle-timeout", "2s")
	public := "http://www.example.test:" + echoServer(t, rig.PublicIP)
	jobs := map[string]string{
		"processor": "while ((SECONDS < 7)); do /bin/true; done",
		"network":   "for i in {1..14}; do printf %4096s; sleep .5; done | curl -sfT - " + public,
	}
	for name, job := range jobs {
		g.Feed(job+" && touch ~/done", "alice+api+"+name, "cat >job; nohup bash job >/dev/null 2>&1 &").OK()
	}
	g.Run("alice+api", "nohup python3 -m http.server >/dev/null 2>&1 &").OK()
	for name := range jobs {
		g.AwaitPhase("api+"+name, "sleeping")
		if r := g.Run("alice+api+"+name, "cd; ls done").Prints("done"); strings.Contains(r.Stderr, "That ended") {
			t.Errorf("%s: %s", name, r.Stderr)
		}
	}
	g.AwaitPhase("api", "sleeping")
	g.Stop(syscall.SIGTERM)
	g.Start().Run("alice+api", "cat README").Prints("api.git").Says(`That ended "python3"`, "workspace attach api+main")
}

func TestReplicasShareASleepsNoticeAndAStop(t *testing.T) {
	t.Parallel()
	a, b := twoReplicas(t, "--idle-timeout", "1s")
	a.Feed(saver, "alice+api", "cat >s.py; mkdir saved; nohup python3 s.py idle >/dev/null 2>&1 & until [ -e /tmp/up-idle ]; do sleep .05; done").OK()
	a.AwaitPhase("api", "sleeping")
	b.Run("alice+api", "ls saved").Prints("idle").Says(`That ended "python3"`)

	// The stop comes to one replica, and the terminal is on the other.
	a.Open("alice+api", "python3 s.py terminal & until [ -e /tmp/up-terminal ]; do sleep .05; done; echo started; wait", "-tt").Expect("started")
	b.Run("alice", "workspace stop api").OK()
	if r := a.Run("alice+api", "ls saved").Prints("idle\nterminal"); strings.Contains(r.Stderr, "That ended") {
		t.Errorf("the notice came again: %s", r.Stderr)
	}
}

func TestDriverReachesItsOwnServer(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "nohup python3 -m http.server 8123 >/dev/null 2>&1 & until curl -s http://$(hostname):8123 >/dev/null; do sleep .1; done").OK()
	g.Feed(`for host in 0.0.0.0 '[::]' $(hostname) $(hostname -i | cut -d' ' -f1) 127.1.2.3 app.localhost; do
  url=http://$host:8123/README
  for got in "$(curl -sS $url)" "$(curl -sS --noproxy '' $url)" "$(curl -sS --noproxy '' --proxytunnel $url)" \
    "$(python3 -c "import urllib.request as u; print(u.urlopen('$url').read().decode())")"; do
    [ "$got" = api.git ] || echo "$host gave $got"
  done
done`, "alice+api", "bash").Prints("")
}

func TestLocalLimitsSpareTheSupervisor(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t, "--local-memory", "128Mi", "--local-processes", "200")
	if strings.Contains(g.Log(), "sandboxes get no") {
		t.Skip("this user may not create cgroups")
	}
	before := g.Run("alice+api", identity).OK()
	for _, abuse := range []string{
		// Each of these is smaller than the supervisor.
		"for i in {1..60}; do head -c 3M /dev/zero | tail -c 3M | sleep 3 & done; wait",
		"cat /dev/zero >/tmp/full; cat /dev/zero >/dev/shm/full; seq -f /tmp/%g 200000 | xargs touch 2>/dev/null; rm /dev/shm/full; find /tmp -name '[0-9f]*' -delete",
		"for i in {1..300}; do sleep 1 & done 2>/dev/null; wait",
		`python3 -c 'import socket, time
all = [socket.socket() for _ in range(900)]
for s in all: s.connect(("127.0.0.1", 13128))
time.sleep(1)'`,
	} {
		g.Run("alice+api", abuse)
		g.Run("alice+api", identity).Prints(before)
	}
}
