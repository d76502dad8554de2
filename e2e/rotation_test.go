package e2e

import (
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/keys"
)

func TestOperatorRotatesTheMasterKey(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	requireOpens := sealSecret(t, g)
	token, first := g.Run("alice", "token create").OK(), rig.Of(keys.LoadRing(g.Data)).OK(t)
	seen := map[string]bool{}
	// ssh refuses another host key, and on Kubernetes a gateway with another id finds no volume.
	check := func() {
		t.Helper()
		g.AwaitPhase("api", "sleeping")
		requireOpens(g)
		g.Dial(token).Run("api", "cat", "file").Prints("kept")
		rings := rig.Of(keys.LoadRings(g.Data)).OK(t)
		if len(rings) != 1 || rings[0].ID() != first.ID() || rings[0].Fingerprint() == first.Fingerprint() {
			t.Fatalf("the file has %d keys, and the first is %s of the gateway %s", len(rings), rings[0].Fingerprint(), rings[0].ID())
		}
		if placeholder := g.Run("alice+api", "echo $KEY").OK(); seen[placeholder] {
			t.Error("a placeholder has outlasted its key")
		} else {
			seen[placeholder] = true
		}
	}
	seen[g.Run("alice+api", "echo kept >file; echo $KEY").OK()] = true

	held := g.Hold("alice+api")
	operate(t, g, "", "keys", "rotate").OK()
	held.Wait().Fails(255, "log in again")
	check()

	g.Stop(syscall.SIGKILL) // which leaves the sandbox running
	operate(t, g, "", "keys", "rotate").OK()
	g.Start()
	check()
	if audit := g.Run("alice", "audit --kind change").OK(); strings.Count(audit, "keys rotate") != 2 {
		t.Errorf("the audit trail is:\n%s", audit)
	}

	g.Stop(syscall.SIGINT)
	rig.Write(t, g.Data+"/master_key", string(keys.FormatMasters(first)))
	rig.Run(t, g.Command()).Fails(1, "not the master key that encrypts this store")
}
