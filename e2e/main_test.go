// Package e2e drives a real gateway with the real OpenSSH and git clients.
package e2e

import (
	"testing"

	"github.com/postern-ssh/postern/e2e/parity"
	"github.com/postern-ssh/postern/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func TestDriverBehavesAsSSHD(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "true").OK()
	parity.Run(t, g.HostConfig("alice+api"), "gateway")
}
