package e2e

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/charmbracelet/x/vt"

	"github.com/postern-ssh/postern/e2e/rig"
)

const detachKeys = "\x1dd"

func attachTerminal(t *testing.T, g *rig.Gateway, arguments string, options ...string) *rig.TTY {
	t.Helper()
	return rig.NewTTY(t, g.Client("alice", "workspace attach "+arguments, append(options, "-t")...), 80, 24)
}

type namedTerminal struct {
	Name, Command  string
	Attached, Busy bool
}

func awaitTerminals(t *testing.T, g *rig.Gateway, want ...namedTerminal) {
	t.Helper()
	rig.Eventually(t, fmt.Sprint("the terminals are ", want), func() bool {
		return fmt.Sprint(rig.JSON[[]namedTerminal](g, "alice", "workspace terminals api")) == fmt.Sprint(want)
	})
}

func TestTerminalSurvivesConnectionAndGateway(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	first := attachTerminal(t, g, "api").Expect("Ctrl-] d detaches")
	first.Type("kept=$((6*7)); mkfifo /tmp/go; echo set $kept in $PWD $POSTERN_TERMINAL; cat /tmp/go; echo after $kept\r").Expect("set 42 in /workspace main")
	first.Signal(syscall.SIGKILL)
	awaitTerminals(t, g, namedTerminal{"main", "cat", false, true})
	rig.NewTTY(t, g.Client("alice", "workspace rebuild api", "-t"), 200, 24).Expect("Go ahead?").Type("n\r").Expect("nothing was changed").Exits(1)

	second := attachTerminal(t, g, "api main").Expect("set 42 in")
	g.Stop(syscall.SIGKILL)
	second.Exits(255)
	g.Start().Run("alice+api", "echo while away >/tmp/go").OK()

	third := attachTerminal(t, g, "api").Expect("while away").Expect("after 42")
	third.Resize(100, 30)
	third.Type("until [ \"$(stty size)\" = '30 100' ]; do :; done; echo wide $kept\r").Expect("wide 42")
	attachTerminal(t, g, "api other").Type("echo apart${kept}.\r").Expect("apart.").Type(detachKeys).Expect("detached from the terminal other").Exits(0)

	fourth := attachTerminal(t, g, "api").Expect("wide 42")
	third.Expect("attached elsewhere").Exits(0)
	fourth.Type("exit 7\r").Exits(7)
	awaitTerminals(t, g, namedTerminal{"other", "bash", false, false})
	g.Run("alice", "workspace stop api").OK()
	awaitTerminals(t, g)
}

// The program draws once and ignores SIGWINCH, so only the terminal's memory can bring its screen back.
func TestTerminalRedrawsAFullScreenProgram(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Feed(`stty -echo; printf '\e[?1049h\e[?25l\e[2;9r\e[5;20H\e[1;31mred 世界\e[m\e[24;1Hstatus line\e[9;3H'; read; printf '\n\nscrolled'; read; stty echo; printf '\e[r\e[?25h\e[?1049l'`, "alice+api", "cat >draw").OK()
	first := attachTerminal(t, g, "api").Type("seq 100; bash draw; echo back $?\r").Expect("status line")
	picture := rig.Look(first, (*vt.Emulator).Render)
	first.Type(detachKeys).Expect("detached").Exits(0)
	if rig.Look(first, func(e *vt.Emulator) bool { return e.IsAltScreen() || e.CursorHidden() }) {
		t.Error("detaching left the client's terminal in the program's modes")
	}

	second := attachTerminal(t, g, "api").Expect("status line")
	rig.Eventually(t, "the picture and modes are back", func() bool {
		return rig.Look(second, func(e *vt.Emulator) bool { return e.Render() == picture && e.IsAltScreen() && e.CursorHidden() })
	})
	lines := strings.Split(rig.Look(second.Type("\r").Expect("scrolled"), (*vt.Emulator).String), "\n")
	if !strings.Contains(lines[2], "red") || !strings.Contains(lines[8], "scrolled") {
		t.Errorf("the margins or the cursor were lost:\n%s", strings.Join(lines, "\n"))
	}
	second.Type("\r").Expect("99\n100\nback 0")
	if rig.Look(second, (*vt.Emulator).ScrollbackLen) < 70 {
		t.Error("the lines above the screen were lost")
	}
}

func TestFaultTerminalJobDoesNotWaitForAFrozenClient(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "mkfifo /tmp/go /tmp/done").OK()
	// Sequences that draw nothing fill every buffer on the way, and cost the emulators little.
	tty := attachTerminal(t, g, "api").Type(`echo ready $?; cat /tmp/go; yes $'\e[0;0;0;0;0;0;0;0m' | tr -d '\n' | head -c 19000000; echo the end $?; echo >/tmp/done` + "\r").Expect("ready 0")
	tty.Signal(syscall.SIGSTOP)
	g.Run("alice+api", "echo >/tmp/go; cat /tmp/done").OK()
	tty.Signal(syscall.SIGCONT)
	tty.Expect("end 0")
}

func TestTimeoutTerminalKeepsAwake(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--idle-timeout", "1s")
	attachTerminal(t, g, "api+job").Type("mkfifo /tmp/go; cat /tmp/go & echo started $?\r").Expect("started 0").Type(detachKeys).Exits(0)
	attached := attachTerminal(t, g, "api+attached").Expect("detaches")
	// Each of these sleeps only after the others have been idle for longer, twice over.
	outlast := func(names ...string) {
		t.Helper()
		for range 3 {
			attachTerminal(t, g, "api+idle").Expect("detaches").Type(detachKeys).Exits(0)
			g.AwaitPhase("api+idle", "sleeping")
		}
		for _, name := range names {
			if ws := g.Workspace(name); ws.Phase != "ready" {
				t.Fatalf("%s is %s", name, ws.Phase)
			}
		}
	}
	outlast("api+job", "api+attached")
	g.Stop(syscall.SIGTERM)
	attached.Expect("shutting down")
	g.Start()
	outlast("api+job")
	g.Run("alice+api+job", "echo >/tmp/go").OK()
	g.AwaitPhase("api+job", "sleeping")
}

func TestTimeoutTerminalJobOutlastsAnAbsentGateway(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t, "--idle-timeout", "1s")
	g.Hold("alice+api+idle")
	idle, _ := supervisorOf(t, g, "api+idle")
	attachTerminal(t, g, "api").Type("echo started $?; sleep 9999\r").Expect("started 0").Type(detachKeys).Exits(0)
	g.Stop(syscall.SIGKILL)
	rig.Eventually(t, "the supervisor without a job has exited", func() bool { return g.Supervisor(idle) == 0 })
	awaitTerminals(t, g.Start(), namedTerminal{"main", "sleep", false, true})
}

func TestTimeoutTerminalKeepsAwakeOnlyUpToTheLimit(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--idle-timeout", "1s", "--keep-awake", "3s")
	attachTerminal(t, g, "api").Type("echo started $?; sleep 9999\r").Expect("started 0").Type(detachKeys).Exits(0)
	g.AwaitPhase("api", "sleeping")
}

func TestTerminalAgentForwardingAndErrors(t *testing.T) {
	t.Parallel()
	g, sign := startWithUserCA(t)
	g.Run("alice", "workspace attach api").Fails(1, "ssh -t")
	attachTerminal(t, g, "api ../x").Expect("not a valid terminal name").Exits(1)
	attachTerminal(t, g, "api", sign("forced", "-O", "force-command=workspace attach api")...).Expect("forces a command").Exits(1)

	attachTerminal(t, g, "api").Type("ssh-add -l; echo without $?\r").Expect("without 2").Type(detachKeys).Exits(0)
	agent := rig.Agent(t, g.Path("alice"))
	tty := attachTerminal(t, g, "api", agent...).Type("ssh-add -l; echo with $?\r").Expect("with 0")
	noAgent := attachTerminal(t, g, "api", append(sign("noAgent", "-O", "no-agent-forwarding"), agent...)...)
	tty.Exits(0)
	noAgent.Type("ssh-add -l; echo noAgent $?\r").Expect("noAgent 2").Type("echo reading $?; head -1 | od -An -tx1\r").Expect("reading 0").Type("\x1d\x1d\x1dx\r").Expect("1d 1d 78 0a")

	for _, session := range rig.JSON[[]struct{ ID, Workspace string }](g, "alice", "session list") {
		if session.Workspace != "" {
			g.Run("alice", "session kill "+session.ID)
		}
	}
	noAgent.Expect("ended this session").Exits(1)
	for i := 2; i <= 16; i++ {
		g.Feed(detachKeys, "alice", fmt.Sprint("workspace attach api t", i), "-tt").OK()
	}
	attachTerminal(t, g, "api extra").Expect("16 named terminals").Exits(1)
}
