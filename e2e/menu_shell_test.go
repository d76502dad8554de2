package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestMenuGivesTheTerminalToAShell(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice", "workspace start api").OK()
	g.Run("alice", "workspace stop api").OK()
	m := openMenu(t, g, "alice")

	// Keys in the same packet as Enter reach the shell, though it must wake first. The first key after it reaches the menu.
	for round := range 3 {
		m.Press(keyEnter, fmt.Sprintf("echo $((%d+40)):$PWD:$(stty size)\r", round)).Await(fmt.Sprint(round+40, ":/workspace:24 80"))
		m.Press("exit\r").Await("q quit").Press("2").Await("No sessions but this one").Press("1").AwaitRow("› api")
	}

	m.Press(keyEnter, "bash -c 'trap \"echo $((6*8)); exit\" INT; echo $((6*9)); read'\r").Await("54\n").Press("\x03").Await("48\n").Resize(100, 30)
	m.Press("until [ \"$(stty size)\" = '30 100' ]; do sleep 0.1; done; echo $((6*11))\r").Await("66")
	const messUp = `printf '\e[?1049h\e[?1;1000;1004;1006h\e[?7;25l\e[3;9r\e[41m\e(0\e]0;'; kill -9 $$`
	m.Press(messUp, keyEnter).AwaitRow("› api", "main", "ready").Await("╭─ Workspaces", "╰"+strings.Repeat("─", 98)+"╯", "q quit")
	if m.Press("q").Wait() != 0 {
		t.Error("quitting failed")
	}
}

func TestMenuKeepsKeysOfAFailedShellFromActing(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	g.AddUser("bob")
	g.Run("bob+api", "true").OK()
	m := openMenu(t, g, "alice").Press(keyEnter, "sy").Esc("only bob can").Press("2").Await("No sessions")
	if phase := g.Workspaces("bob")[0].Phase; phase != "ready" {
		t.Errorf("the workspace is %s:\n%s", phase, m.Screen())
	}
}

func TestMenuNamedTerminalSurvives(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "true").OK()
	m := openMenu(t, g, "alice").Press("t", "a b", keyEnter).Await("not a valid terminal name")
	m.Press(keyErase, "build", keyEnter, "kept=$((6*7)); echo set$kept\r").Await("set42")
	rig.Check(t, m.ssh.Process.Kill())

	m = openMenu(t, g, "alice").AwaitRow("terminal", "build").Press("t").AwaitRow("› build").Picture("terminals")
	m.Press(keyEnter, "echo still$kept\r").Await("still42").Press("\x1dd").Await("q quit").AwaitRow("terminal", "build")
}
