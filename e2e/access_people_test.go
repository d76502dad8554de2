package e2e

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/internal/plain"
)

// followAdvice pastes the command that output suggests after `ssh user@gateway`, so that both a shell and the gateway read it.
func followAdvice(t *testing.T, g *rig.Gateway, user string, output rig.Result, start string) rig.Result {
	t.Helper()
	advice := regexp.MustCompile("`(" + start + "[^`]*)`").FindStringSubmatch(output.Stdout + output.Stderr)
	if advice == nil {
		t.Fatalf("nothing suggests %s in:\n%s%s", start, output.Stdout, output.Stderr)
	}
	return rig.Run(t, exec.Command("sh", "-c", "ssh -F "+plain.ShellWord(g.HostConfig(user))+" gateway "+advice[1]))
}

func TestAccessOfANewUserWithAnOldName(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.AddUser("bob")
	g.Run("bob+api", "echo first >notes; echo home >~/diary").OK()
	g.Run("alice", "workspace show bob+api+main").OK()
	g.Feed(rig.Read(t, g.Path("bob.pub")), "alice", "user add carol").Says("also a key of bob").OK()
	followAdvice(t, g, "alice", g.Run("alice", "user remove bob --yes").Says("leaves 1 workspace"), "key remove").OK()
	g.Run("carol", "whoami", "-i", g.Path("bob")).Fails(255, "Permission denied")

	added := g.Feed(rig.Read(t, g.Path("bob.pub")), "alice", "user add bob")
	added.OK()
	g.Run("bob+api", "ls; ls ~").Prints("README")
	followAdvice(t, g, "alice", added, "user transfer").Fails(1, "bob has one of that name")
	g.Run("alice", "workspace delete bob@removed+api+main").Fails(1, "1 uncommitted change", "--yes")
	g.Run("bob", "workspace delete api --yes").OK()
	followAdvice(t, g, "alice", added, "user transfer").OK()
	g.Run("bob+api+main", "cat notes ~/diary; whoami").Prints("first\nhome\nbob")

	g.Run("alice", "user remove bob --yes").OK()
	g.Feed(rig.Read(t, g.Path("bob.pub")), "alice", "user add bob --take-over").OK()
	g.Run("bob+api", "cat notes").Prints("first")
}

func TestAccessTellsAdminsWhyALoginWasRefused(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.New(t)
	g.Key("ca")
	g.Flags = append(g.Flags, "--user-ca", g.Path("ca.pub"))
	g.Start().AddUser("bob")
	g.Key("other")
	fingerprint := strings.Fields(rig.Sh(t, g.Dir, "ssh-keygen -lf other.pub"))[1]
	for _, c := range []struct{ user, sign, want string }{
		{"nobody", "", "there is no such user: " + fingerprint},
		{"bob", "", "the key is not one of the user's: " + fingerprint},
		{"bob", "-n bob -V -2h:-1h", "cert has expired"},
		{"bob", "-n dave", `principals "dave"`},
		{"bob", "-n bob -O source-address=192.0.2.0/24", "source-address restriction: certificate for " + fingerprint},
	} {
		if c.sign != "" {
			rig.Sh(t, g.Dir, "ssh-keygen -q -I test -s ca "+c.sign+" other.pub")
		}
		g.Run(c.user+"+api", "true", "-i", g.Path("other")).Fails(255, "Permission denied (publickey)")
		rig.Eventually(t, "the audit trail says: "+c.want, func() bool { return strings.Contains(g.Run("alice", "audit --user "+c.user).OK(), c.want) })
	}
	g.Run("bob", "true", "-o", "PubkeyAuthentication=no").Fails(255, "Permission denied")
	rig.Eventually(t, "a login without a key is listed", func() bool { return strings.Contains(g.Run("alice", "audit --user bob").OK(), "offered no key") })
	if own := g.Run("bob", "audit").OK(); strings.Contains(own, "refused") || !strings.Contains(g.Log(), fingerprint) {
		t.Errorf("bob reads:\n%s\nand the log has:\n%s", own, g.Log())
	}
}

func TestAccessAdviceRunsAsPrinted(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t, "--agent-command", "cat", "--egress", "enforce")
	g.AddUser("bob")
	const name = "api+it's-$(false);\u202e"
	word := plain.ShellWord(name)
	ws := rig.JSON[rig.Workspace](g, "bob", "workspace start "+word)
	if shown := g.Run("alice", "workspace list --json").OK(); !strings.Contains(shown, `\u202e`) || strings.Contains(shown+g.Log(), "\u202e") {
		t.Errorf("U+202E is raw in the log, or in %s", shown)
	}
	followAdvice(t, g, "bob", g.Run("bob", "agent start "+word), "agent run").OK()
	followAdvice(t, g, "bob", g.Run("bob", "snapshot create "+word+" saved"), "snapshot restore").OK()

	g.Run("alice", "settings set --global draft_approval admin").OK()
	denial := g.Run("bob+"+ws.ID, "postern-supervisor propose "+rig.PublicIP+" 443")
	advice := regexp.MustCompile(`ssh .*(alice)@\S+ (draft approve \S+)`).FindStringSubmatch(denial.Stdout + denial.Stderr)
	if advice == nil {
		t.Fatalf("no admin is named in %s%s", denial.Stdout, denial.Stderr)
	}
	g.Run(advice[1], advice[2]).OK()
}

func TestAccessAsksOnATerminalOnly(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	onTerminal := func(command string) *rig.TTY { return rig.NewTTY(t, g.Client("alice", command, "-t"), 200, 24) }
	attachTerminal(t, g, "api").Type("echo $((6*7)); cat\r").Expect("42").Type(detachKeys).Exits(0)
	awaitTerminals(t, g, namedTerminal{"main", "cat", false, true})
	onTerminal("workspace stop api").Expect("the terminal main (which runs cat)").Type("n\r").Expect("nothing was changed").Exits(1)
	onTerminal("workspace stop api").Expect("Go ahead?").Type("\x04").Exits(1)
	awaitTerminals(t, g, namedTerminal{"main", "cat", false, true})
	onTerminal("workspace stop api").Expect("Go ahead?").Type("y\r").Expect("is sleeping").Exits(0)
	onTerminal("workspace stop api").Expect("is sleeping").Exits(0)

	// A script may force a terminal, and has no input for it.
	token := g.Run("alice", "token create").OK()
	onTerminal("token revoke " + token).Expect("Go ahead?").Type("\r").Exits(1)
	g.Feed("", "alice", "token revoke "+token, "-tt").OK()
}
