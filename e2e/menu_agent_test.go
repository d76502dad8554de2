package e2e

import (
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestMenuAgent(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--agent-command", `printf '\033]0;title\007asked: '; cat; echo; until test -e go-on; do sleep 0.1; done; exit 3`)
	g.Run("alice+api", "true").OK()
	m := openMenu(t, g, "alice").Press("]").AwaitRow("› api+main", "off").Await("to give it a task").Picture("off")
	m.Press("inonsense\r").Await("✗", "issue").Press(keyErase).Esc("An issue")
	m.Press("r", keySave).Await("✗ this is empty").Press("Tidy the README").Picture("task").Press(keySave)
	m.AwaitRow("› api+main", "working", "Tidy the README").Picture("working")
	m.Press("l").Await("following", "�]0;title�asked: Tidy the README").Picture("log").Esc("following")
	g.Run("alice+api", "touch go-on").OK()
	m.AwaitRow("› api+main", "idle", "status 3")

	g.Feed("OPENAI_API_KEY=sk-test", "alice", "provider create model --type openai").OK()
	m.Press("3a:agent", keyEnter).AwaitRow("attached", "api+main:agent")
	m.Press("1t").Await("the agent side of api+main").Press("echo key=${OPENAI_API_KEY:+there}\r").Await("key=there").Press("exit\r").Await("q quit")
	g.Run("alice+api", "echo ${OPENAI_API_KEY:-none}").Prints("none")
	m.Press("3x", keyEnter).Await("Detached model from api+main:agent")
	m.Press("5]/agent\re", keyEnd, "# the agent's", keySave).Await("is at version 1")
	g.Run("alice", "policy show api:agent").Prints("version: 1\n# the agent's")
}

func TestMenuSnapshots(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.AddUser("bob")
	g.Run("alice+api", "echo unsaved >notes").OK()
	m := openMenu(t, g, "alice").Press("[").Await("No snapshots yet")
	m.Press("n\rNo good\rBefore the upgrade", keySave).Await("is not a valid snapshot name").Picture("new")
	m.Press(keyUp, keyErase, "good", keySave).AwaitRow("› good", "api+main", "Before the upgrade")
	m.Press("abob\r").AwaitRow("shared", "bob").Picture("list")
	m.Press("\r\r").Await("✗", "already").Press("fork\r").Await("Restored as api+fork")
	g.Run("alice+api+fork", "cat notes").Prints("unsaved")
	openMenu(t, g, "bob").Press("[").AwaitRow("› alice/good").Press("\r\r").Await("Restored as api+main")
	g.Run("bob+api", "cat notes").Prints("unsaved")
}
