package menu

import (
	"testing"

	"github.com/postern-ssh/postern/bastion/control"
)

func TestTheGlobalPolicyChangesOnlyAfterAQuestion(t *testing.T) {
	withGateway(t, func(g *gateway) {
		requireVersions := func(want int) {
			g.t.Helper()
			if versions, err := g.Policies.History(actor("alice"), control.Global); err != nil || len(versions) != want {
				g.t.Fatalf("the global policy has %d versions (%v)", len(versions), err)
			}
		}
		s := g.open("alice").keys("5]e", keySave).shows("Nothing was changed")
		s.keys("e", keyEnd).paste("process: {}").keys(keySave).shows("overrides the policy of every workspace")
		s.keys("\rn").shows("process: {}")
		requireVersions(0)
		s.keys(keySave, "y").shows("Saved, with warnings", "process has no effect").keys(keyEsc).shows("process has no effect")
		s.keys("d").shows("Unset the policy of global?", "every workspace of").keys("n")
		s.keys("hr").shows("Roll back to version 1?", "every workspace of").keys("n")
		requireVersions(1)
	})
}
