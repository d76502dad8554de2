package e2e

import (
	"os/exec"
	"slices"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestClientDropbear(t *testing.T) {
	rig.LocalOnly(t)
	b := newClientFixture(t, "dbclient", "dropbearconvert", "rsync")
	b.run("dropbearconvert", "openssh", "dropbear", "alice", "alice.db").OK()
	b.checkLikeSSH(func(login string, options []string, command ...string) *exec.Cmd {
		// Its known_hosts is in the account's real home, whatever HOME says. -y twice leaves that file alone.
		return b.tool("dbclient", slices.Concat([]string{"-y", "-y", "-i", "alice.db", "-p", b.port}, options, []string{login + "@" + b.host}, command)...)
	})

	b.writeNoise("tree/noise")
	shell, remote := "dbclient -y -y -i alice.db -p "+b.port, "alice+api+files@"+b.host+":copy/"
	b.run("rsync", "-a", "-e", shell, "tree/", remote).OK()
	b.run("rsync", "-a", "-e", shell, remote, "back").OK()
	b.run("diff", "-r", "tree", "back").OK()
}
