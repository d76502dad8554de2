//go:build linux

package sshd

import (
	"regexp"
	"strings"
)

// clientIsOpenSSH gates eow@openssh.com, which sshd too sends to no other client, since some
// drop the connection over a request that they do not know.
func (c *Connection) clientIsOpenSSH() bool {
	return strings.Contains(c.login.ClientVersion, "-OpenSSH")
}

// clientAwaitsExit reports whether EOF may be sent while the process still runs.
//
// An OpenSSH ControlMaster, PuTTY, Dropbear, Node's ssh2 and callers of libssh2 and SSHJ close a
// channel at EOF. sshd holds back its own close until it has sent the exit status. x/crypto answers
// at once, so the status would be lost: always for `command >log 2>&1`, and now and then for any command.
// So EOF waits, except for the clients that are known to wait themselves.
// OpenSSH sends no-more-sessions exactly when it is not a ControlMaster.
func (c *Connection) clientAwaitsExit() bool {
	version := c.login.ClientVersion
	return c.clientIsOpenSSH() && c.singleSession.Load() || version == "SSH-2.0-Go" || strings.HasPrefix(version, "SSH-2.0-paramiko_")
}

// ansibleHomeQuery is how Ansible asks for the home folder when its user's name has a "+": it quotes "~alice+api".
var ansibleHomeQuery = regexp.MustCompile(`^(\S+ -c 'echo )'"'"'~[\w.-]+\+[^']+'"'"'((?: && sleep 0)?')$`)

// fixHomeQuery asks for "~" instead. Ansible would take the unexpanded text for a relative path, and
// put its modules, and every file that is meant for home, into a folder of that name in the checkout.
func fixHomeQuery(command string) string {
	return ansibleHomeQuery.ReplaceAllString(command, "${1}~${2}")
}
