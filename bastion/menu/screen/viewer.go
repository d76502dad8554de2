// Package screen has the menu's screens. Each is a model of its own: a widget.List that declares its
// columns, its detail and its keys. Each key is one call to control, which checks the permission.
package screen

import (
	"cmp"
	"io"
	"net"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/widget"
	"github.com/postern-ssh/postern/internal/plain"
)

// sandboxTimeout keeps a sandbox that does not answer from delaying the rest of a screen.
const sandboxTimeout = 2 * time.Second

// Viewer is the user who has the menu open. It never changes, so background work may read it.
type Viewer struct {
	control.Identity
	Actor control.Actor
	Agent control.SSHAgent
	// Address is the gateway's host:port as users should type it.
	Address string
	KeyFile control.IdentityFile
}

func (v Viewer) owns(ws control.Workspace) bool { return ws.User == v.User }

// nameOf names the owner too, if that is someone else.
func (v Viewer) nameOf(ws control.Workspace) string {
	if v.owns(ws) {
		return ws.Name()
	}
	return ws.User + "+" + ws.Name()
}

func (v Viewer) visitor(progress io.Writer) control.Visitor {
	return control.Visitor{Progress: progress, Agent: v.Agent}
}

func (v Viewer) sshCommand(login string) string {
	return "ssh " + control.Destination(login, v.Address, v.KeyFile)
}

func (v Viewer) connectCommands(ws control.Workspace) []widget.Snippet {
	host, port, _ := net.SplitHostPort(v.Address)
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	remote := ws.Login() + "@" + host
	// It downloads into a new folder. An upload that is pasted in the wrong folder would give away the files there.
	rsync := control.Rsync(ws.Login(), v.Address, v.KeyFile) + " " + remote + ": " + cmp.Or(plain.Label(ws.Repo, 24), "workspace") + "-copy/"
	if port != "22" {
		remote += ":" + port
	}
	return []widget.Snippet{
		{Name: "ssh", Value: v.sshCommand(ws.Login())},
		{Name: "rsync", Value: rsync},
		{Name: "VS Code", Value: "code --remote ssh-remote+" + remote + " /workspace"},
	}
}
