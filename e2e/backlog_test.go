package e2e

import (
	"errors"
	"io"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/e2e/load"
	"github.com/postern-ssh/postern/e2e/rig"
)

const (
	// More windows of 2 MiB than a user may leave unread, and more bytes than fit on the way.
	stalledSessions, stalledBytes = 40, 6 << 20
	stalledReason                 = "whose receiver had stopped reading"
)

func stallSite(t *testing.T) (*load.Site, *load.Client) {
	t.Parallel()
	rig.LocalOnly(t)
	s := load.Prepare(t)
	s.Start()
	return s, rig.Of(s.Dial("alice+api")).OK(t)
}

func failedAsStalled(command *load.Command, err error) bool {
	exit, ok := errors.AsType[*ssh.ExitError](err)
	return ok && exit.ExitStatus() == 255 && strings.Contains(command.Problems(), stalledReason)
}

func TestFaultUnreadOutputIsWholeOrFails(t *testing.T) {
	s, client := stallSite(t)
	s.As("alice+api", "true")
	watch := rig.Of(rig.Of(s.Dial("alice")).OK(t).Begin("workspace watch api", false)).OK(t)
	var commands []*load.Command
	for range stalledSessions {
		commands = append(commands, rig.Of(client.Begin("head -c 6M /dev/zero", false)).OK(t))
	}
	rig.Check(t, watch.Expect(stalledReason))
	s.Run("alice+api", "echo beside").Prints("beside")

	var whole, failed int
	for _, command := range commands {
		n := rig.Of(io.Copy(io.Discard, command.Out)).OK(t)
		switch err := command.Wait(); {
		case err == nil && n == stalledBytes:
			whole++
		case failedAsStalled(command, err):
			failed++
		default:
			t.Errorf("a command gave %d bytes, %v and %q", n, err, command.Problems())
		}
	}
	if whole == 0 || failed == 0 {
		t.Errorf("%d commands are whole, and %d failed", whole, failed)
	}
}

func TestFaultUnreadInputFailsWithItsReason(t *testing.T) {
	s, client := stallSite(t)
	input, ended := make([]byte, stalledBytes), make(chan bool, stalledSessions)
	for range stalledSessions {
		command := rig.Of(client.Begin("exec sleep 600", false)).OK(t)
		go func() { _, _ = command.In.Write(input) }()
		go func() { ended <- failedAsStalled(command, command.Wait()) }()
	}
	if !<-ended {
		t.Error("the first command that ended was not told why")
	}
	if log := s.Log(); !strings.Contains(log, "closing stalled channels") {
		t.Errorf("the log does not say what happened:\n%s", log)
	}
	after := rig.Of(client.Begin("echo after", false)).OK(t)
	rig.Check(t, after.Expect("after"))
}
