package e2e

import (
	"errors"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestSSHClientEndsAWatchCommand(t *testing.T) {
	rig.LocalOnly(t)
	b := newClientFixture(t)
	b.Run("alice+api", "true").OK()

	session := rig.Of(b.dialAsClient("SSH-2.0-Go", "alice").NewSession()).OK(t)
	rig.Check(t, session.Start("workspace watch api"))
	rig.Check(t, session.Signal(ssh.SIGTERM))
	if exit, ok := errors.AsType[*ssh.ExitError](session.Wait()); !ok || exit.Signal() != "TERM" {
		t.Errorf("the signal led to %v", exit)
	}

	// ssh notices that its reader has left at the next line, and the command at the one after.
	piped := b.Client("alice", "workspace watch api")
	shell := rig.Spawn(t, b.tool("bash", append([]string{"-c", `"$@" | head -1; exit ${PIPESTATUS[0]}`, "-"}, piped.Args...)...))
	rig.Eventually(t, "the pipeline ends", func() bool {
		b.Run("alice", "workspace stop api").OK()
		b.Run("alice+api", "true").OK()
		return !shell.Running()
	})
	if result := shell.Wait().Fails(255); result.Stdout == "" || result.Stderr != "" {
		t.Errorf("the pipeline left %+v", result)
	}
}
