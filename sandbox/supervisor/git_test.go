//go:build linux

package supervisor

import (
	"os/exec"
	"strings"
	"testing"
)

func TestCredentialAdviceKeepsTheUsersSettings(t *testing.T) {
	cmd := exec.Command("git", "config", "--get-all", "credential.helper")
	cmd.Dir, cmd.Env = "/", withCredentialAdvice([]string{"GIT_CONFIG_NOSYSTEM=1", "GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=credential.helper", "GIT_CONFIG_VALUE_0=mine"})
	if out, err := cmd.Output(); err != nil || !strings.HasPrefix(string(out), "mine\n") || !strings.HasSuffix(string(out), CredentialCommand+"\n") {
		t.Errorf("got %q, %v", out, err)
	}
	for action, want := range map[string]bool{"get": true, "store": false, "erase": false} {
		var said strings.Builder
		AdviseOnCredential(action, strings.NewReader("protocol=https\nhost=gitlab.com\n\n"), &said)
		if strings.Contains(said.String(), "`provider create --type gitlab --auto-attach`") != want {
			t.Errorf("%s: got %q", action, &said)
		}
	}
}
