package menu

import (
	"cmp"
	"net"
	"strings"

	"github.com/postern-ssh/postern/internal/plain"

	"github.com/postern-ssh/postern/bastion/command"
	"github.com/postern-ssh/postern/bastion/control"
)

func (m *model) sshLine(login string) string {
	return "ssh " + command.Destination(login, m.Address, m.Identity)
}

// connectLines are choices whose notes are the command lines.
func (m *model) connectLines(ws control.Workspace) []choice {
	host, port, _ := net.SplitHostPort(m.Address)
	if strings.Contains(host, ":") {
		host = "[" + host + "]"
	}
	at := ws.Login() + "@" + host
	// It downloads into a folder of its own: pasted unread in the wrong place, an upload would give away what is there.
	paths := at + ": " + cmp.Or(plain.Label(ws.Repo, 24), "workspace") + "-copy/"
	rsync, remote := command.Rsync(ws.Login(), m.Address, m.Identity)+" "+paths, at
	if port != "22" {
		remote += ":" + port
	}
	return []choice{{"ssh", m.sshLine(ws.Login())}, {"rsync", rsync}, {"VS Code", "code --remote ssh-remote+" + remote + " /workspace"}}
}

func (m *model) connectFacts(ws control.Workspace) (d doc) {
	for _, c := range m.connectLines(ws) {
		d = append(d, fact(c.value, text(c.note)))
	}
	return d
}

func (m *model) copyLines(ws control.Workspace) {
	m.open(&clipboard{m: m, title: "Connect to " + m.nameOf(ws), lines: m.connectLines(ws)})
}
