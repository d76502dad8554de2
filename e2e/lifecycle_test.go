package e2e

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// identity prints an id that changes with each start of the sandbox, since /tmp is not kept.
const identity = "test -e /tmp/run || cat /proc/sys/kernel/random/uuid >/tmp/run; cat /tmp/run"

func TestWorkspaceSimultaneousLogins(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	for _, round := range []int{20, 50} { // first logins, then warm ones
		var clients []*rig.Process
		for i := range round {
			clients = append(clients, g.Open([]string{"alice+api", "alice+api+main"}[i%2], "echo x >>count; cat README"))
		}
		for _, client := range clients {
			client.Wait().Prints("api.git")
		}
	}
	g.Run("alice+api", "wc -l <count").Prints("70")
	if all, starts := g.Workspaces("alice"), strings.Count(g.Log(), "workspace ready"); len(all) != 1 || starts != 1 {
		t.Errorf("%d starts made %v", starts, all)
	}
}

func TestDriverKeepsFilesAcrossSleep(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--idle-timeout", "1s")
	g.Run("alice+api", "echo a >file; echo b >~/file; touch /tmp/file").OK()
	g.AwaitPhase("api", "sleeping")
	g.Run("alice+api", "cat file ~/file; ls /tmp").Prints("a\nb").Says("waking api+main")
}

func TestTimeoutOnlyLiveClientsKeepAwake(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--idle-timeout", "1s")
	command := g.Hold("alice+api+command")
	forward := g.Open("alice+api+forward", "", "-N", "-R", "0:localhost:1", "-o", "LogLevel=INFO").Expect("Allocated port")
	dead := g.Hold("alice+api+dead")
	dead.Signal(syscall.SIGSTOP)

	// By the time the frozen client has been detected, the other two have been silent for longer.
	g.AwaitPhase("api+dead", "sleeping")
	for name, client := range map[string]*rig.Process{"api+command": command, "api+forward": forward} {
		if ws := g.Workspace(name); ws.Phase != "ready" || !client.Running() {
			t.Errorf("%s is %s under a live client", name, ws.Phase)
		}
		client.Signal(syscall.SIGKILL)
		g.AwaitPhase(name, "sleeping")
	}
}

func TestTimeoutLoginRacesTheIdleStop(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--idle-timeout", "1ms")
	rounds := 25
	if rig.OnKubernetes() {
		rounds = 4
	}
	for i := 1; i <= rounds; i++ {
		g.Run("alice+api", "echo >>count; wc -l <count").Prints(fmt.Sprint(i))
	}
}

func TestDriverStopAndDelete(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--max-workspaces", "1")
	g.Run("alice+api", "touch a; "+rig.Commit+"; touch b c ~/d; mkdir -p ro/sub; chmod 0 ro/sub; chmod 500 ro").OK()
	g.Run("alice+api+second", "true").Fails(255, "quota of 1", "workspace delete")

	// Processes get to save their state.
	session := g.Open("alice+api", "trap 'echo saved >~/state; exit' TERM HUP; echo trapped; sleep 600 & wait").Expect("trapped")
	g.Run("alice", "workspace stop api").Prints("api+main is sleeping.")
	session.Wait().Fails(255, "alice stopped the workspace")

	g.Run("alice", "workspace delete api").Fails(1, "3 uncommitted changes and 1 unpushed commit", "--yes")
	ask := g.Open("alice", "workspace delete api", "-tt").Expect("[y/N]")
	ask.Type("n\r")
	ask.Wait().Fails(1)
	g.Run("alice+api", "cat ~/state").Prints("saved")

	session = g.Hold("alice+api")
	ask = g.Open("alice", "workspace delete api", "-tt").Expect("unpushed commit").Expect("[y/N]")
	ask.Type("y\r")
	ask.Wait().OK()
	session.Wait().Fails(255, "alice deleted the workspace")
	assertNothingLeft(t, g)
	g.Run("alice+api", "ls; ls ~").Prints("README")
	if r := g.Run("alice", "workspace delete api --yes").Prints("Deleted api+main."); r.Stderr != "" {
		t.Errorf("a clean checkout caused a warning: %s", r.Stderr)
	}
}

// A kubelet ends a sandbox in this way too, without telling the gateway.
func TestDriverTellsSessionsThatTheSandboxEnded(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	session := g.Hold("alice+api")
	// The job ignores the signal, and so the supervisor outlives the session's command.
	g.Run("alice+api", "trap '' TERM HUP; sleep 600 &>/dev/null & kill -TERM 1")
	session.Wait().Fails(255, "the sandbox of api+main has ended")
}

func TestDriverAdoptsSandboxesAfterARestart(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	before := g.Run("alice+api", identity).OK()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		session := g.Hold("alice+api")
		g.Stop(signal)
		if r := session.Wait(); signal == syscall.SIGTERM {
			r.Fails(255, "shutting down")
		}
		g.Start()
		// The client also checks that the host key is the same, and the fetch that the gate is back.
		if r := g.Run("alice+api", "git fetch && "+identity).Prints(before); r.Stderr != "" {
			t.Errorf("after %v the login was not warm: %s", signal, r.Stderr)
		}
	}
}

// supervisorOf returns the process id of the supervisor of one of alice's workspaces, which must be running.
func supervisorOf(t *testing.T, g *rig.Gateway, name string) (id string, pid int) {
	t.Helper()
	id = g.Workspace(name).ID
	if pid = g.Supervisor(id); pid == 0 {
		t.Fatalf("%s has no supervisor", name)
	}
	return id, pid
}

func TestLocalCtrlCPutsSandboxesToSleep(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "echo kept >file").OK()
	id, _ := supervisorOf(t, g, "api")
	g.Stop(syscall.SIGINT).OK()
	if pid := g.Supervisor(id); pid != 0 {
		t.Errorf("the supervisor %d still runs", pid)
	}
	if ws := g.Start().Workspace("api"); ws.Phase != "sleeping" {
		t.Errorf("the workspace is %s", ws.Phase)
	}
	g.Run("alice+api", "cat file").Prints("kept")
}

func TestTimeoutSandboxExitsWithoutAGateway(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t, "--idle-timeout", "1s")
	g.Hold("alice+api")
	id, _ := supervisorOf(t, g, "api")
	g.Stop(syscall.SIGKILL)
	rig.Eventually(t, "the supervisor has exited", func() bool { return g.Supervisor(id) == 0 })
	g.Start().AwaitPhase("api", "sleeping")
}

func TestLocalDeadSupervisor(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	session := g.Hold("alice+api")
	_, pid := supervisorOf(t, g, "api")
	rig.Check(t, syscall.Kill(pid, syscall.SIGKILL))
	session.Wait().Fails(255, "the sandbox was killed")
	g.AwaitPhase("api", "error")
	g.Run("alice+api", "cat README").Prints("api.git")
}
