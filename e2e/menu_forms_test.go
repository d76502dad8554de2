package e2e

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestMenuProvidersAndInference(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	const secret, rotated = `s3cr"et\n#$x`, "r0tated-value"
	up := rig.NewUpstream(t, rig.PublicIP, nil)
	origin := "https://api.example.test:" + up.TLSPort
	g := rig.StartWithRepo(t, "--upstream-ca", up.CAFile)
	g.Run("alice+api", "true").OK()
	sends := func(value string) {
		t.Helper()
		g.Run("alice+api", `curl -s -H "X-Key: $TICKETS" `+origin).OK()
		if !up.Saw("X-Key:[" + value + "]") {
			t.Fatalf("the upstream got %s", &up.Requests)
		}
	}

	m := openMenu(t, g, "alice").Press("3nggg\rtickets\rTICKETS\r").Paste(secret).Press(keyEnter, origin).Picture("provider")
	m.Press(keySave).Await("Created tickets").AwaitRow("› tickets", "generic")
	m.Press("a", keyEnter).Await("Attached tickets to api+main")
	sends(secret)
	m.Press("e", keyEnter, rotated, keySave).Await("Updated tickets")
	sends(rotated)
	m.AwaitRow("attached", "api+main").Press("x", keyEnter).Await("Detached tickets")
	g.Run("alice+api", "echo ${TICKETS:-none}").Prints("none")

	m.Press("n", keyEnter, keyEnter, "sk-"+rotated, keyEnter, origin+"/v1", keySave).AwaitRow("› openai")
	m.Press("4e", keyEnter, "large-1", keyEnter, "y").AwaitRow("model", "large-1")
	g.Run("alice+api", `curl -s https://inference.local/v1/chat/completions -H 'Content-Type: application/json' -d '{}'`).OK()
	m.AwaitRow("› api+main", "alice", "1").Picture("usage")
	if raw := m.Raw.String() + g.Log(); strings.Contains(raw, "s3cr") || strings.Contains(raw, "r0t") {
		t.Error("a secret was shown or logged")
	}
}

func TestMenuAdministers(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.Start(t)
	m := openMenu(t, g, "alice").Press("8").Await("No repos are registered")
	m.Press("n", "api", keyEnter, rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""), keySave, "y").AwaitRow("› api")
	m.Press("7nbob", keyEnter).Paste(g.Key("bob")).Press(keySave).AwaitRow("› bob")

	held := g.Hold("bob+api")
	m.Press("2").AwaitRow("› bob", "api+main").Press("d").Await("Kill the session").Press("y").Await("No sessions but this one")
	held.Wait().Fails(255, "alice ended this session")

	m.Press("7", keyEnter, "n").Paste(g.Key("laptop")).Press(keyEnter).Await("bob's keys", "Added SHA256:", "laptop").Picture("keys")
	g.Run("bob", "whoami", "-i", g.Path("laptop")).OK()
	m.Press("jdy").Await("Removed SHA256:")
	g.Run("bob", "whoami", "-i", g.Path("laptop")).Fails(255, "Permission denied")

	m.Press("7dy").Await("Removed bob")
	g.Run("bob", "whoami").Fails(255, "Permission denied")
	m.Press("8dy").Await("Unregistered api")
	m.Press("9/remove").AwaitRow("user remove", "alice", "bob").AwaitRow("repo remove", "api")
}
