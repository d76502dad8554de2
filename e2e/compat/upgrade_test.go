package compat

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/postern-ssh/postern/deploy/image"
	"github.com/postern-ssh/postern/e2e/rig"
)

// TestDriverUpgrade has today's gateway take over sandboxes that still run a release's supervisor.
func TestDriverUpgrade(t *testing.T) {
	t.Parallel()
	forEachRelease(t, func(t *testing.T, r release) {
		built := rig.Run(t, exec.Command("./build-release", string(r)))
		if built.Status == 3 && os.Getenv("CI") != "true" {
			t.Skip(built.Stderr)
		}
		bin := built.OK() + "/bin"
		vendor := strings.Replace(rig.Serve(t, rig.PublicIP, http.HandlerFunc(serveVendor)), rig.PublicIP, "api.example.test", 1)
		callVendor := `curl -sS -H "Authorization: Bearer $TICKETS_KEY" ` + vendor
		g := rig.New(t, "--egress", "enforce", "--agent-command", "cat", skipPolicyCheck, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))

		old := startRelease(t, g, bin)
		g.Feed("TICKETS_KEY="+ticketsKey, "alice", "provider create tickets --type generic --auto-attach --endpoint "+vendor).OK()
		g.Run("alice+api+asleep", "echo asleep >file").OK()
		g.Run("alice", "workspace stop api+asleep").OK()
		g.Run("alice", "agent start api").OK()
		g.Run("alice", "agent exec api -- echo agent >~/file; echo running >/tmp/file").OK()
		g.Run("alice+api", "echo checkout >file; echo home >~/file; setsid sleep 3600 </dev/null >/dev/null 2>&1 & echo $! >/tmp/pid").OK()
		requireSupervisor(t, g, "alice+api", bin+"/postern-supervisor")
		terminal := g.Open("alice", "workspace attach api", "-tt")
		terminal.Type("KEPT=$((6*7)); echo set-$KEPT\n")
		terminal.Expect("set-42")
		pods := podUIDs(g)
		old.Signal(syscall.SIGTERM)
		old.Wait().OK()

		g.Start()
		g.Run("alice+api", `cat file ~/file; tr '\0' ' ' </proc/$(cat /tmp/pid)/cmdline`).Prints("checkout\nhome\nsleep 3600")
		g.Run("alice", "agent exec api -- cat ~/file /tmp/file").Prints("agent\nrunning")
		terminal = g.Open("alice", "workspace attach api", "-tt")
		terminal.Type("echo still-$KEPT\n")
		terminal.Expect("still-42").Type("exit\n")
		terminal.Wait().OK()
		rig.Write(t, g.Path("batch"), fmt.Sprintf("get /workspace/file %[1]s\nput %[1]s /workspace/copy\n", g.Path("fetched")))
		rig.Run(t, exec.Command("sftp", "-F", g.HostConfig("alice+api"), "-b", g.Path("batch"), "gateway")).OK()
		g.API("alice").Run("api", "cat", "copy").Prints("checkout")
		g.Run("alice+api", callVendor).Prints(vendorReply("tickets", ""))
		g.Run("alice+api", "git fetch -q && curl -s -o /dev/null -w '%{http_code}' http://other.example.test").Prints("403")
		g.Run("alice", "agent run api Repeat this").OK()
		if log := g.Run("alice", "agent logs api --follow").OK(); !strings.Contains(log, "Repeat this") {
			t.Errorf("the agent printed %q", log)
		}
		g.Run("alice", "snapshot create api upgraded").OK()
		if now := podUIDs(g); now != pods {
			t.Errorf("the release started the pods %s, and after the upgrade there are %s", pods, now)
		}

		// A wake brings today's supervisor.
		g.Run("alice", "workspace stop api").OK()
		g.Run("alice+api", "test ! -e /tmp/pid && cat file copy ~/file && "+callVendor).Prints("checkout\ncheckout\nhome\n" + vendorReply("tickets", ""))
		g.Run("alice+api+asleep", "cat file").Prints("asleep")
		for _, login := range []string{"alice+api", "alice+api+asleep"} {
			requireSupervisor(t, g, login, rig.Bin("postern-supervisor"))
		}
	})
}

// startRelease runs the programs in bin with g's flags and data.
func startRelease(t *testing.T, g *rig.Gateway, bin string) *rig.Process {
	var flags []string
	if rig.OnKubernetes() {
		built := rig.Of(image.Build(runtime.GOARCH, map[string]string{"/usr/local/bin/postern-supervisor": bin + "/postern-supervisor"}, v1.Config{})).OK(t)
		flags = []string{"--kube-supervisor-image", rig.Of(rig.ShipImage(built, "released-supervisor", g.Dir)).OK(t)}
	}
	cmd := g.Command(flags...)
	cmd.Path = bin + "/postern"
	gateway := rig.Spawn(t, cmd)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the release's gateway logged:\n%s", &gateway.Stderr)
		}
	})
	return gateway.Expect("Postern is ready")
}

func requireSupervisor(t *testing.T, g *rig.Gateway, login, program string) {
	t.Helper()
	g.Run(login, "sha256sum </.postern/bin/postern-supervisor").Prints(fmt.Sprintf("%x  -", sha256.Sum256([]byte(rig.Read(t, program)))))
}

// podUIDs also has each container's restart count. It is empty with the local driver.
func podUIDs(g *rig.Gateway) string {
	if g.Namespace == nil {
		return ""
	}
	return g.Namespace.Get("{.items[*].metadata.uid} {.items[*].status.containerStatuses[*].restartCount}", "pods", "-l", "postern/workspace="+g.Workspace("api").ID)
}
