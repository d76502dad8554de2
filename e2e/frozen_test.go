package e2e

import (
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

const notAnswering = "it is frozen, or cut off from the gateway"

// TestFaultFrozenSupervisor spends most of a minute waiting, since the bounds are the product's own.
func TestFaultFrozenSupervisor(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	freeze := func(name string) (session *rig.Process, pid int) {
		session = g.Hold("alice+" + name)
		_, pid = supervisorOf(t, g, name)
		rig.Check(t, syscall.Kill(pid, syscall.SIGSTOP))
		return session, pid
	}
	bystander := g.Hold("alice+api")
	before := g.Run("alice+api+thaws", identity).OK()
	g.Run("alice+api+stays", "echo kept >file").OK()
	thawing, pid := freeze("api+thaws")
	staying, _ := freeze("api+stays")
	late := g.Open("alice+api+thaws", "true")

	// A change for all sandboxes does not wait for these two.
	g.Feed("version: 1\nmode: audit\n", "alice", "policy set --global").OK()
	g.Run("alice+api", "git fetch").OK()
	g.Run("alice", "workspace stop api+stays").Prints("api+stays is sleeping.")
	staying.Wait().Fails(255, "alice stopped the workspace")
	g.Run("alice+api+stays", "cat file").Prints("kept")

	late.Wait().Fails(255, "the sandbox of api+thaws", "workspace stop")
	thawing.Wait().Fails(255, notAnswering, "workspace stop")
	rig.Check(t, syscall.Kill(pid, syscall.SIGCONT))
	g.Run("alice+api+thaws", identity).Prints(before)
	rig.Eventually(t, "the gate is back", func() bool { return g.Run("alice+api+thaws", "git fetch").Status == 0 })

	// This one has been silent for just as long, but its supervisor has answered.
	bystander.Type("still here\n")
	bystander.Expect("still here")
}

func TestLocalSupervisorDiesWhileNoGatewayRuns(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "echo kept >file; sleep 600 &>/dev/null &").OK()
	id, pid := supervisorOf(t, g, "api")
	g.Stop(syscall.SIGKILL)
	rig.Check(t, syscall.Kill(pid, syscall.SIGKILL))
	rig.Eventually(t, "the supervisor has died", func() bool { return g.Supervisor(id) == 0 })
	g.Start().AwaitPhase("api", "sleeping")
	assertNoOrphans(t, g)
	g.Run("alice+api", "cat file; pgrep sleep; true").Prints("kept")
}
