package e2e

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestMenuApprovesADraftWithOneKey(t *testing.T) {
	t.Parallel()
	web := rig.NewUpstream(t, rig.PublicIP, nil)
	page := "http://www.example.test:" + web.Port + "/page"
	g := rig.StartWithRepo(t, "--egress", "enforce")
	g.AddUser("bob")
	g.Run("bob+api", "true").OK()
	m := openMenu(t, g, "bob")
	denied(t, g, "bob+api", page)
	m.Await("● 1 draft pending")
	g.Run("bob", "draft approve --all api").Fails(1, "some drafts were not approved") // the badge did not count as seeing it

	m.Press("5").AwaitRow("who", "curl", "api+main").AwaitRow("asked for", "www.example.test:"+web.Port, "1 time").AwaitRow("+", "host: www.example.test")
	denied(t, g, "bob+api", page)
	m.Await("2 times", "a to approve").Press("a").Await("Approved:").AwaitRow("› www", "approved")
	g.Run("bob+api", "curl -s "+page).Prints("ok /page")
	m.Press("]c", page, keyEnter, keyEnter, "/usr/bin/curl", keySave).AwaitRow("verdict", "allowed").Picture("verdict").Esc("verdict")

	m.Press("]/www", keyEnter).AwaitRow("› www", "approved").Press("d").Await("Revoke the draft?").Press("y").Await("Revoked:")
	g.Run("bob+api", "curl -s -o /dev/null -w '%{http_code}' "+page).Prints("403")
}

func TestMenuShowsASandboxsEscapesAsText(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t, "--egress", "enforce")
	g.AddUser("bob")
	g.Run("bob+api", `name=$(printf 'x\033]0;owned\007\033[5m\302\233'); cp "$(command -v curl)" "$name"; "./$name" -s http://www.example.test`).OK()
	m := openMenu(t, g, "alice").Press("5").Await("www.example.test", "asked for")
	m.Press("9/egress").Await("www.example.test")
	m.Press(keyEnter, "/").Paste("\x1b]0;owned\a").Await("�]0;owned�")
	if raw := m.Raw.String(); strings.Contains(raw, "\x1b]0;") || strings.Contains(raw, "\x1b[5m") || strings.Contains(raw, "\u009b") {
		t.Errorf("an escape sequence reached the terminal: %q", raw)
	}
}
