package checkout

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

func TestNoSubmoduleOfAnotherUserRunsAnything(t *testing.T) {
	// Each moves the git folder of the submodule sub.
	for name, script := range map[string]string{
		"as git keeps it":    "move .git/modules/sub",
		"named logs":         "move .git/modules/logs",
		"among the objects":  "move .git/objects/sub",
		"within itself":      "true",
		"in the work tree":   "move plain",
		"behind a link":      "move plain; ln -s ../plain .git/link; echo gitdir: ../.git/link >sub/.git",
		"with .git its link": "move plain; ln -sf ../plain sub/.git",
	} {
		dir := t.TempDir()
		sh := func(script string) string {
			cmd := exec.Command("sh", "-ec", script)
			cmd.Dir, cmd.Env = dir, append(os.Environ(), "GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_NOSYSTEM=1")
			out, err := cmd.CombinedOutput()
			if err != nil {
				t.Fatalf("%s: %v\n%s", name, err, out)
			}
			return string(out)
		}
		sh(`move() { mkdir -p "$(dirname $1)"; mv sub/.git $1; echo gitdir: ../$1 >sub/.git; }
git init -q; git init -q sub; touch sub/file; git -C sub add file; git -C sub -c user.name=a -c user.email=a@b commit -qm a; git add sub
git -C sub config core.fsmonitor "touch $PWD/ran; false"; ` + script)
		const status = "git status >/dev/null; find . -name ran -print -delete"
		if sh(status) == "" {
			t.Fatalf("%s: the trap does not work", name)
		}
		if err := Adopt(dir, protocol.Adopt{Foreign: true}); err != nil || sh(status) != "" {
			t.Errorf("%s: git status still runs a command: %v", name, err)
		}
		if !strings.Contains(script, "plain") && sh("git -C sub log --format=%s") != "a\n" {
			t.Errorf("%s: the submodule is lost", name)
		}
	}
}
