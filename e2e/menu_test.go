package e2e

import (
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestMenuOpensOnlyOnATerminal(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.New(t)
	rig.Write(t, g.Path("ca.keys"), g.Key("ca"))
	g.Flags = append(g.Flags, "--user-ca", g.Path("ca.keys"))
	g.Start().AddUser("bob")
	if help := g.Run("bob", "").OK(); !strings.Contains(help, "Usage:") || strings.Contains(help, "\x1b") {
		t.Errorf("without a terminal: %q", help)
	}
	emulation{Term: "dumb"}.open(t, g, "bob").Await("Show help for all commands") // its end, since the start scrolls away

	m := openMenu(t, g, "bob").Await("No workspaces yet").Picture("empty")
	if status := m.Press("\x03").Wait(); status != 0 {
		t.Errorf("Ctrl-C gave status %d", status)
	}

	g.Key("forced")
	rig.Sh(t, g.Dir, "ssh-keygen -q -s ca -I test -n bob -O force-command=whoami forced.pub")
	forced := emulation{Options: []string{"-i", g.Path("forced")}}.open(t, g, "bob").AwaitRow("certificate:", "yes")
	if forced.Wait(); strings.Contains(forced.Raw.String(), "Workspaces") {
		t.Error("a forced command opened the menu")
	}
}

func TestMenuCreatesAndFollowsAWorkspace(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	rig.NewRepo(t, root, "api.git", "main", "git branch fix/login; git branch release")
	backend, held := rig.GitBackend(t, root), make(chan struct{})
	release := sync.OnceFunc(func() { close(held) })
	defer release()
	url := rig.Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.Contains(r.UserAgent(), "postern") { // the clone, and not the gateway's question
			<-held
		}
		backend.ServeHTTP(w, r)
	}))
	g := rig.Start(t, "--repo", "api="+url+"/api.git")

	// Tall enough for a cluster's events too.
	m := emulation{Rows: 70}.open(t, g, "alice").Await("q quit").Press("n").AwaitRow("› api")
	m.Press("nosuch", keySave).Await("✗", "nosuch", "New workspace").Press(keyErase, keyEnter)
	m.AwaitRow("› main", "default").Await("fix/login", "release")
	m.Press("a..b", keyEnter).Await("✗", "a..b").Picture("bad-branch")
	m.Press(keyErase, "log").AwaitGone("release").AwaitRow("› log", "new branch").Press("\x1b[B").AwaitRow("› fix/login").Press(keyEnter)

	// The row and its events come by themselves. Ctrl-C gives up waiting for its shell.
	m.AwaitGone("New workspace").AwaitRow("› api", "fix/login", "provisioning").Await("› creating").Picture("provisioning")
	m.Press(keyEnter).Await("exit returns to the menu").Press("\x03").Esc("interrupted")
	release()
	m.AwaitRow("› api", "fix/login", "ready").Await("is ready")
	g.Run("alice", "workspace stop api+fix~login").OK()
	m.AwaitRow("› api", "sleeping")

	m.Press("w").AwaitRow("› api", "ready").Press("l").Await("Logs of api+fix/login", "following", "› creating")
	g.Run("alice", "settings set log_level debug --workspace api+fix~login").OK()
	g.Run("alice+api+fix~login", "true").OK()
	logs := rig.JSON[[]struct{ Message string }](g, "alice", "workspace logs api+fix~login")
	last := logs[len(logs)-1].Message
	m.Await(last[:min(len(last), 40)]).Picture("logs").Esc("Logs of")

	m.Press("s").Await("Stop api+fix/login?").Press("y").AwaitRow("› api", "sleeping")
	g.Run("alice+api+fix~login", "echo work >unsaved").OK()
	m.Press("d").Await("Delete api+fix/login?", "1 uncommitted change", "y delete").Picture("delete").Press("n").AwaitGone("Delete api")
	g.Run("alice+api+fix~login", "cat unsaved").Prints("work")
	m.Press("d").Await("y delete").Press("y").Await("Deleted api+fix/login", "No workspaces yet")
}

func TestMenuConnectCommandsWorkAsShown(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	g.Run("alice+api+fix~login", "true").OK()
	host, _, _ := net.SplitHostPort(g.SSH)
	m := emulation{Cols: 120}.open(t, g, "alice").Await("code --remote ssh-remote+alice+api+fix~login@" + g.SSH + " /workspace")
	// The lines run as they are; only the test's key and known hosts come from a wrapper.
	rig.Write(t, g.Path("bin/ssh"), fmt.Sprintf("#!/bin/sh\nPATH=${PATH#*:} exec ssh -F %s -i %s \"$@\"\n", g.Config, g.Path("alice")))
	shown := func(pattern string) string { return regexp.MustCompile(pattern).FindString(m.Screen()) }
	ssh, rsync := shown(`ssh -p 2222 \S+`+host), shown(`rsync -a .*-copy/`)
	if out := rig.Sh(t, g.Dir, "chmod +x bin/ssh; PATH=$PWD/bin:$PATH; "+ssh+" 'git branch --show-current >note'; "+rsync+"; cat api-copy/note"); out != "fix/login" {
		t.Errorf("the lines gave %q", out)
	}
	m.Resize(80, 24).Press("c").Await("Connect to api+fix/login").Picture("copy").Press("2").Await("Sent to the clipboard")
	rig.Eventually(t, "the line is sent to the clipboard", func() bool {
		return strings.Contains(m.Raw.String(), "\x1b]52;c;"+base64.StdEncoding.EncodeToString([]byte(rsync)))
	})
}

func TestMenuSaysWhyItEnds(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	g.AddUser("bob")
	g.Run("bob+api", "true").OK()
	inMenu, inShell := openMenu(t, g, "bob"), openMenu(t, g, "bob")
	inShell.Press(keyEnter, `printf '\e[?1049h\e[?1000h\e[?25l'; echo sum $((6*7)); cat`, keyEnter).Await("sum 42")
	g.Run("alice", "user remove bob --yes").OK()
	for _, m := range []*menu{inMenu, inShell} {
		if status := m.Wait(); status != 255 {
			t.Errorf("status %d", status)
		}
		m.Await("postern: your key or user was removed")
	}

	m := openMenu(t, g, "alice").Press("3n").Await("New provider")
	g.Stop(syscall.SIGTERM)
	m.Wait()
	m.Await("postern: the gateway is")
}

func TestMenuStalledOrFloodingClientBlocksNobody(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "true").OK()
	stalled, flooding := openMenu(t, g, "alice"), openMenu(t, g, "alice")
	stalled.Press(keyEnter, "echo sum $((6*7)); until [ -e go ]; do sleep 0.1; done; touch gone; yes\r").Await("sum 42")
	rig.Check(t, stalled.ssh.Process.Signal(syscall.SIGSTOP))
	g.Run("alice+api", "touch go; until [ -e gone ]; do sleep 0.1; done").OK()
	go func() { _, _ = flooding.pty.WriteString(strings.Repeat("123456789", 10_000)) }()

	m := openMenu(t, g, "alice").AwaitRow("› api", "ready")
	m.Press("sy").AwaitRow("› api", "sleeping")
	if status := g.Stop(syscall.SIGTERM).Status; status != 0 {
		t.Errorf("the gateway ended with status %d", status)
	}
}

func TestMenuFollowsTheWindowSize(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.Start(t)
	m := openMenu(t, g, "alice").Press("7").AwaitRow("› alice")
	for _, size := range [][2]int{{132, 40}, {44, 12}, {80, 24}} {
		m.Resize(size[0], size[1]).Until("a frame that fills the window", func(screen string) bool {
			rows := strings.Split(screen, "\n")
			return len(rows) == size[1] && rows[size[1]-2] == "╰"+strings.Repeat("─", size[0]-2)+"╯" && strings.Contains(rows[1]+rows[2], "7 Users")
		})
	}
	m.Resize(30, 8).Await("needs 40×12").Resize(80, 24).AwaitRow("› alice")
}

func TestMenuUsesTheClientsColours(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.New(t)
	g.Env = append(g.Env, "NO_COLOR=1", "TERM=dumb")
	g.Start()
	anyColour := regexp.MustCompile(`\x1b\[(\d+;)*([349][0-8]|10[0-7])(;\d+)*m`)
	for _, c := range []struct {
		emulation
		accent string // empty for no colour at all
	}{
		{emulation{}, "38;5;111"},
		{emulation{Light: true}, "38;5;26"},
		{emulation{Term: "xterm"}, "36"},
		{emulation{Term: "xterm", Options: []string{"-o", "SetEnv=COLORTERM=truecolor"}}, "38;5;111"},
		{emulation{Options: []string{"-o", "SetEnv=NO_COLOR=please"}}, ""},
		{emulation{Term: "vt100"}, ""},
	} {
		m := c.open(t, g, "alice").Await("No workspaces yet")
		if c.accent != "" {
			accent := regexp.MustCompile(`[\[;]` + c.accent + `[;m]`)
			m.Until(fmt.Sprintf("the colour of %+v", c), func(string) bool { return accent.MatchString(m.Raw.String()) })
		} else if found := anyColour.FindString(m.Press("7").AwaitRow("› alice").Raw.String()); found != "" {
			t.Errorf("%+v got the colour %q", c, found)
		}
	}
}
