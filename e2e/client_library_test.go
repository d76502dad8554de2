package e2e

import (
	"os"
	"os/exec"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// libraryTranscript is what both scripts in testdata/clients print.
const libraryTranscript = `exec: api.git typed hello 7
redirected: 5
local forward: api.git
remote forward: greetings
terminal: vt220 30 100 40 120 3
sftp: /workspace link été 100640 true
commands: 3 0
refused: postern: 255`

func TestClientParamiko(t *testing.T) {
	rig.LocalOnly(t)
	const python = "/usr/bin/python3" // the one that sees the system's packages
	b := newClientFixture(t, python)
	cmd := exec.Command(python, "testdata/clients/with_paramiko.py", b.host, b.port, b.Path("alice"), b.Path("known_hosts"))
	cmd.Env = append(os.Environ(), "PYTHONUTF8=1", "PYTHONUNBUFFERED=1")
	rig.Run(t, cmd).Prints(libraryTranscript)
}

func TestClientNodeSSH2(t *testing.T) {
	rig.LocalOnly(t)
	b := newClientFixture(t, "node")
	cmd := exec.Command("node", "testdata/clients/with_ssh2.js", b.host, b.port, b.Path("alice"))
	cmd.Env = append(os.Environ(), "FORCE_COLOR=0")
	rig.Run(t, cmd).Prints(libraryTranscript + "\nunix forwards: there and back\nkilled: SIGTERM\nquick exits: 4\nno more sessions: obeyed")
}
