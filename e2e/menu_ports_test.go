package e2e

import (
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestMenuPorts(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "true").OK()
	m := openMenu(t, g, "alice").Press("p").Await("Nothing is listening").AwaitRow("IDE", "off")
	g.Open("alice+api", "exec python3 -m http.server 8000")
	m.AwaitRow("› 8000", "python").AwaitRow("address", "http://8000-"+g.Workspace("api").ID+".localhost:")
	m.Press("ap\ry").Await("this gateway does not allow public ports").Press("u\ry").AwaitRow("› 8000", "users").Picture("ports")
	m.Press(keyEnter).Await("/signin?code=").Picture("link").Esc("/signin?code=")
	m.Press("x").Await("Port 8000 is private")
}
