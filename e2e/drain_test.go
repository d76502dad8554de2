package e2e

import (
	"net/http"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/grpc/codes"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/e2e/rig"
)

const (
	drainNotice = "the gateway is shutting down, and will end this session within"
	shutDown    = "log in again once it is back"
)

// The timeout is far above rig.Timeout, so the gateway ends only if it waits for the right things.
func TestServeDrainLetsWorkFinish(t *testing.T) {
	t.Parallel()
	g, api := startWithAPI(t, "--drain-timeout", "1h")
	shared := []string{"-o", "ControlMaster=auto", "-o", "ControlPath=" + g.Path("master")}
	shell := g.Open("alice+api", "", append(shared, "-tt")...)
	shell.Type("echo sum $((6*7))\r")
	shell.Expect("sum 42")
	inMenu := openMenu(t, g, "alice").AwaitRow("› api", "ready")
	watch := g.Open("alice", "workspace watch api").Expect("ready")
	forward := g.Open("alice+api", "", "-N", "-R", "0:localhost:1", "-o", "LogLevel=INFO").Expect("Allocated port")
	watchCall, err := api.Watch(api.Ctx, &pb.WatchRequest{Workspace: "api"})
	rig.Check(t, err)
	rig.Of(watchCall.Recv()).OK(t)

	command := g.Open("alice+api", "echo holding; cat >note; exit 7").Expect("holding")
	copying := rig.Spawn(t, exec.Command("sftp", "-F", g.HostConfig("alice+api"), "-b", "-", "gateway"))
	copying.Type("pwd\n")
	copying.Expect("Remote working directory")
	call := api.Begin(api.Ctx, &pb.ExecStart{Workspace: "api", Argv: []string{"sh", "-c", "echo holding; cat"}})
	rig.Of(call.Recv()).OK(t)

	g.Process.Signal(syscall.SIGTERM)
	for _, client := range []*rig.Process{shell, watch, command, copying} {
		client.Expect(drainNotice)
	}
	awaitStatus(t, g, "/readyz", http.StatusServiceUnavailable)
	awaitStatus(t, g, "/healthz", http.StatusOK)
	g.Run("alice+api+late", "true").Fails(255, shutDown)
	g.Run("alice+api", "touch late", shared...).Fails(255, shutDown)
	g.Run("alice", "whoami").Fails(255, shutDown)
	identityOf(api).Fails(t, codes.Unavailable, shutDown)

	command.Type("written late\n")
	rig.Check(t, command.Stdin.Close())
	command.Wait().Fails(7)
	copying.Type("get note " + g.Path("note") + "\nbye\n")
	copying.Wait().OK()
	rig.Check(t, call.Send(execInput([]byte("last"))))
	result, _ := api.Finish(call)
	result.Prints("last")

	g.Process.Wait().OK()
	if got := rig.Read(t, g.Path("note")); got != "written late\n" {
		t.Errorf("the copy is %q", got)
	}
	shell.Wait().Fails(255, shutDown)
	watch.Wait().Fails(1, shutDown)
	forward.Wait()
	inMenu.Wait()
	inMenu.Await("postern: the gateway is")
	if raw := inMenu.Raw.String(); strings.Contains(raw, drainNotice) {
		t.Error("the notice was written over the menu")
	}
	if all := g.Start().Workspaces("alice"); len(all) != 1 {
		t.Errorf("a refused login left %v", all)
	}
	g.Run("alice+api", "ls").Prints("README\nnote")
}

func TestServeDrainHasATimeout(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--drain-timeout", "200ms")
	held := g.Hold("alice+api")
	g.Stop(syscall.SIGTERM).Says("running commands are ended").OK()
	held.Wait().Fails(255, shutDown)

	// Ctrl-C waits for nobody.
	g.Flags = append(g.Flags, "--drain-timeout", "1h")
	held = g.Start().Hold("alice+api")
	g.Stop(syscall.SIGINT).OK()
	held.Wait().Fails(255, shutDown)
}
