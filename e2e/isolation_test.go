package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// asEachUser runs a test with the gateway as the tests' own user, and as an ordinary one if that is root.
func asEachUser(t *testing.T, flags []string, test func(*testing.T, *rig.Gateway)) {
	rig.LocalOnly(t)
	credentials := map[string]*syscall.Credential{"own user": nil}
	if os.Geteuid() == 0 {
		credentials["ordinary user"] = &syscall.Credential{Uid: 54321, Gid: 54321}
	}
	for name, credential := range credentials {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := rig.New(t, append([]string{"--repo", "api=" + rig.NewRepo(t, rig.TempDir(t), "api.git", "main", "")}, flags...)...)
			g.Credential, g.Env = credential, []string{"GATEWAY_SECRET=hunter2"}
			test(t, g)
		})
	}
}

func TestLocalIsolation(t *testing.T) {
	t.Parallel()
	asEachUser(t, []string{"--local-sandbox", "strict"}, func(t *testing.T, g *rig.Gateway) {
		// The data folder stays hidden even inside a folder that is shown.
		g.Flags = append(g.Flags, "--local-mount", g.Dir)
		g.Start().AddUser("bob")
		g.Run("bob+api", "touch bobs-file ~/bobs-file /tmp/bobs-file; nohup sleep 6543 >/dev/null 2>&1 &").OK()

		for _, kind := range []string{"user", "mnt", "pid", "ipc", "uts", "net"} {
			host, err := os.Readlink("/proc/self/ns/" + kind)
			rig.Check(t, err)
			if inside := g.Run("alice+api", "readlink /proc/self/ns/"+kind).OK(); inside == host {
				t.Errorf("the %s namespace is the host's", kind)
			}
		}
		for script, want := range map[string]string{
			"whoami; hostname; echo ~; ls /home":                                                                "alice\napi\n/home/alice\nalice",
			"awk '/^Cap/ {print $2}' /proc/self/status /proc/1/status | sort -u":                                "0000000000000000",
			"awk '/^(NoNewPrivs|Seccomp):/ {print $2}' /proc/self/status":                                       "1\n2",
			"awk '$2 == 0' /proc/self/uid_map /proc/self/gid_map":                                               "",
			"awk 'NR > 2 {print $1}' /proc/net/dev":                                                             "lo:",
			"ls -d /root /etc/shadow /etc/ssh /var/lib 2>/dev/null; ls -A " + g.Data:                            "",
			"find / -name bobs-file -not -path '/proc/*' -prune -o -path /usr -prune 2>/dev/null | grep bobs":   "",
			"grep -l 654[3] /proc/[0-9]*/cmdline; env | grep hunter2":                                           "",
			"for d in / /usr /etc /dev /.postern/bin " + g.Dir + "; do touch $d/x 2>/dev/null && echo $d; done": "",
			"for f in environ mem maps fd/3; do head -c1 /proc/1/$f &>/dev/null && echo $f; done":               "",
			"ls /proc/self/fd": "0\n1\n2\n3",
			"sudo true 2>&1 | grep -o 'run the gateway as root'":                                        "run the gateway as root",
			"unshare -U true 2>&1 | grep -o 'not perm'":                                                 "not perm",
			"python3 -c 'import socket; socket.socket(socket.AF_VSOCK)' 2>&1 | grep -o 'not supported'": "not supported",
			"kill -KILL 1; kill -HUP 1; kill -QUIT 1; echo alive":                                       "alive",
		} {
			g.Run("alice+api", script+"; true").Prints(want)
		}
		g.Run("alice+api", "mkdir -p ro/sub; chmod 0 ro/sub ro ~").OK()
		g.Run("alice", "workspace delete api --yes").OK()
	})
}

func TestLocalProcessLimit(t *testing.T) {
	t.Parallel()
	asEachUser(t, []string{"--local-processes", "64"}, func(_ *testing.T, g *rig.Gateway) {
		g.Start().Feed(`
import os, signal
children = []
try:
    while len(children) < 500:
        children.append(os.fork() or signal.pause())
except BlockingIOError:
    print("bounded" if len(children) < 64 else len(children))
for child in children:
    os.kill(child, 9)
`, "alice+api", "read -t 0.2 <> <(:); exec python3 -").Prints("bounded")
		g.Run("alice+api", "cat README").Prints("api.git")
	})
}

func TestLocalMemoryAndCPULimits(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t, "--local-memory", "128Mi", "--local-cpus", "0.5")
	if strings.Contains(g.Log(), "sandboxes get no") {
		if os.Getenv("CI") != "" {
			t.Fatal("CI must be able to make cgroups")
		}
		t.Skip("this user may not create cgroups")
	}
	g.Run("alice+api", `python3 -c 'print(len(b"x" * (32 << 20)))'; python3 -c 'b"x" * (512 << 20)'; echo $?`).Prints("33554432\n137")
	_, pid := supervisorOf(t, g, "api")
	quota := rig.Sh(t, "", fmt.Sprintf(`group=$(grep -E '(:|,)cpu(:|,)|^0::.*postern' /proc/%d/cgroup | cut -d: -f3)
cat /sys/fs/cgroup/cpu$group/cpu.cfs_quota_us 2>/dev/null || cut -d' ' -f1 /sys/fs/cgroup$group/cpu.max`, pid))
	if quota != "50000" {
		t.Errorf("the CPU quota is %s", quota)
	}
}

func TestLocalRefusesToRunWithoutIsolation(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	cmd := rig.New(t).Command()
	// The setting belongs to a user namespace, so this changes nothing for the machine.
	cmd.Args = append([]string{"unshare", "--map-root-user", "sh", "-c", `echo 0 >/proc/sys/user/max_user_namespaces && exec "$@"`, "sh"}, cmd.Args...)
	cmd.Path = "/usr/bin/unshare"
	rig.Run(t, cmd).Fails(1, "never runs one without", "sysctl -w user.max_user_namespaces=")
}

func echoServer(t *testing.T, host string) (port string) {
	url := rig.Serve(t, host, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_, _ = fmt.Fprint(w, r.Host, " ", r.URL.RequestURI(), " ", len(body), r.Header.Get("Proxy-Connection"), r.Header.Get("X-Forwarded-For"))
	}))
	return url[strings.LastIndex(url, ":")+1:]
}

func TestPolicyDefaultEgress(t *testing.T) {
	t.Parallel()
	public, private := "www.example.test:"+echoServer(t, rig.PublicIP), echoServer(t, "127.0.0.1")
	g := rig.StartWithRepo(t)

	g.Run("alice+api", "head -c 5000000 /dev/zero | curl -sS --data-binary @- 'http://"+public+"/a%2Fb?x=1;y'").Prints(public + " /a%2Fb?x=1;y 5000000")
	g.Run("alice+api", "curl -sS --proxytunnel http://"+public).Prints(public + " / 0")
	const request = "GET /half-closed HTTP/1.0\r\nHost: h\r\n\r\n"
	for _, r := range []rig.Result{
		g.Feed(request, "alice+api", "", "-W", public),
		g.Feed(request, "alice+api", "postern-supervisor connect "+strings.Replace(public, ":", " ", 1)),
	} {
		if !strings.HasSuffix(r.OK(), "h /half-closed 0") {
			t.Errorf("a tunnel gave %q", r.Stdout)
		}
	}

	for _, host := range []string{"127.0.0.1", "localhost", rig.PrivateName, rig.MixedName, "[::ffff:127.0.0.1]"} {
		url := " --noproxy '' http://" + host + ":" + private
		if got := g.Run("alice+api", "curl -s"+url).OK(); !strings.Contains(got, "private address") {
			t.Errorf("%s gave %q", host, got)
		}
		g.Run("alice+api", "curl -sS --proxytunnel"+url).Fails(56, "403")
	}
	// The gateway's own ports stay closed, even for a repo that an admin registers.
	g.Run("alice", "repo add self http://"+g.HTTP+"/x.git").OK()
	g.Run("alice+self", "true").Fails(255, "the gateway itself")

	g.Stop(syscall.SIGTERM)
	g.Flags = append(g.Flags, "--egress", "enforce")
	g.Start().Run("alice+api", "git fetch && curl -s -o /dev/null -w '%{http_code}' http://"+public).Prints("403")
}

// A connection that avoids the proxy still comes to the gate.
func TestDriverAllowsNoDirectConnection(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, rig.PublicIP, nil)
	direct := rig.StartWithRepo(t, "--egress", "enforce").Run("alice+api", "curl -fsS --noproxy '*' http://"+rig.PublicIP+":"+up.Port+" || echo refused")
	if direct.Prints("refused"); up.Saw("GET") {
		t.Errorf("the server saw:\n%s", &up.Requests)
	}
}
