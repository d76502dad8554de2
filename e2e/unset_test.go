package e2e

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestUnsetSaysWhenNothingWasSet(t *testing.T) {
	t.Parallel()
	g := rig.Start(t)
	const nothing = "so nothing was changed"
	g.Run("alice", "settings set git_name Alice").OK()
	g.Feed("version: 1\n", "alice", "policy set --global").OK()
	for _, command := range []string{"settings unset git_name", "policy unset --global"} {
		if output := g.Run("alice", command).OK(); strings.Contains(output, nothing) {
			t.Errorf("%s says %q", command, output)
		}
	}
	for _, command := range []string{"settings unset git_name", "policy unset --global", "inference unset"} {
		if output := g.Run("alice", command).OK(); !strings.Contains(output, nothing) {
			t.Errorf("%s says %q", command, output)
		}
	}
}
