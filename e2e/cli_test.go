package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func runPostern(t *testing.T, args ...string) rig.Result {
	t.Helper()
	return rig.Run(t, exec.Command(rig.Bin("postern"), args...))
}

func TestCLIVersion(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	version := runPostern(t, "version").OK()
	if len(strings.Fields(version)) != 1 {
		t.Errorf("the version is %q", version)
	}
	runPostern(t, "--version").Prints(version)
	rig.Run(t, exec.Command(rig.Bin("postern-supervisor"), "version")).Prints(version)
}

func TestCLIUsageErrorsNameTheirCommand(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	for line, command := range map[string]string{
		"serv":                     "postern",
		"--data x":                 "postern",
		"serve --idle-timeout=-1s": "postern serve",
		"serve --unknown":          "postern serve",
		"doctor --keep-awake=0":    "postern doctor",
		"completion tcsh":          "postern completion",
		"version now":              "postern version",
		"tunnel":                   "postern tunnel",
	} {
		runPostern(t, strings.Fields(line)...).Fails(2, "; see "+command+" --help")
	}
}

func TestClientSystemdAcceptsTheUnit(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	unit := rig.TempDir(t) + "/postern.service"
	rig.Write(t, unit, strings.ReplaceAll(rig.Read(t, "../deploy/postern.service"), "/usr/local/bin/postern", rig.Bin("postern")))
	// It exits with 0 after a line that it has ignored, so its problems are read too.
	r := rig.Run(t, exec.Command("systemd-analyze", "verify", unit))
	r.OK()
	for line := range strings.Lines(r.Stderr) {
		if strings.Contains(line, "postern.service") && !strings.Contains(line, "DelegateSubgroup") { // unknown before systemd 254
			t.Error(line)
		}
	}
}

// TestClientShellCompletion presses Tab in the real shells, set up as docs/install.md says.
func TestClientShellCompletion(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	for name, c := range map[string]struct{ shell, setUp string }{
		"bash":          {"bash --norc -i", "source <(postern completion bash)"},
		"zsh":           {"zsh -f", "autoload -U compinit; compinit -u -D; source <(postern completion zsh)"},
		"zsh, by fpath": {"zsh -f", "postern completion zsh >_postern; fpath+=$PWD; autoload -U compinit; compinit -u -D"},
		"fish":          {"fish --no-config", "set fish_autosuggestion_enabled 0; postern completion fish | source"},
	} {
		t.Run(name, func(t *testing.T) {
			home := rig.TempDir(t)
			rig.Write(t, home+"/operator.pub", "")
			words := strings.Fields(c.shell)
			cmd := exec.Command(words[0], words[1:]...)
			cmd.Dir, cmd.Env = home, []string{"HOME=" + home, "LANG=C.UTF-8", "PATH=" + filepath.Dir(rig.Bin("postern")) + ":" + os.Getenv("PATH")}
			tty := rig.NewTTY(t, cmd, 200, 40)
			tty.Type(c.setUp + "; printf 'set %s\\n' up\r").Expect("set up")
			tty.Type("postern ser\t").Expect("postern serve")
			tty.Type("--idle-t\t").Expect("postern serve --idle-timeout")
			tty.Type("1h --driver kub\t").Expect("--idle-timeout 1h --driver kubernetes")
			tty.Type("--egress=en\t").Expect("--driver kubernetes --egress=enforce")
			tty.Type("--admin-keys oper\t").Expect("--egress=enforce --admin-keys operator.pub")
			tty.Type("--user-ca=oper\t").Expect("--admin-keys operator.pub --user-ca=operator.pub")
		})
	}
}
