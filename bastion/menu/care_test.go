package menu

import (
	"fmt"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/store"
)

func (g *gateway) revision() uint64 {
	revision, err := store.Read(g.store, store.Tx.Revision)
	g.ok(nil, err)
	return revision
}

func TestGlobalSettingAsksAndAnUnchangedOneSavesNothing(t *testing.T) {
	withGateway(t, func(g *gateway) {
		s := g.open("alice").keys("6\r/log_\r\r", keySave).shows("nothing was saved")
		s.keys("\rdebug\r").shows("every user's workspaces", "y set").keys("\r\r").paste("y").shows("every user's workspaces")
		s.keys("n").shows("debug").lacks("every user's workspaces")
		if g.revision() != 0 {
			t.Fatal("something was saved")
		}
		s.keys("\ry").showsRow("› log_level", "debug", "global").keys("d").shows("reaches every user's")
	})
}

func TestPickerTakesTheNameThatWasTyped(t *testing.T) {
	withGateway(t, func(g *gateway) {
		g.addWorkspace("bob", "fix/login")
		g.ok(g.Providers.Create(actor("bob"), control.ProviderSpec{Type: "openai", Values: map[string]string{"OPENAI_API_KEY": "sk-test-value"}}))
		s := g.open("bob").keys("3aapi+fix").showsRow("› api+fix ", "another repo").keys("\r").shows("you have no workspace api+fix")
		s.keys("~login").lacks("another repo").keys("\r").shows("Attached openai to api+fix/login")

		// A word without a slash is on no git host, so it only filters the repos.
		g.write(func(tx store.Tx) error { return tx.Repos().Put(store.Repo{Name: "acme/api-v2", URL: "/srv/api.git"}) })
		s.keys("1napi").showsRow("› acme/api-v2").keys(keyErase, "acme/api").showsRow("› acme/api ", "on the git host")
	})
}

func TestEveryTabKeepsItsNumber(t *testing.T) {
	withGateway(t, func(g *gateway) {
		g.addDraft(g.addWorkspace("alice", "main"), 1, "example.test", "")
		s := g.open("alice")
		for width := minWidth; width <= 130; width++ {
			height := []int{24, minHeight}[width%2]
			for current, tab := range s.tabs.all {
				s.tabs.current = current
				bar := ""
				for _, row := range s.tabs.bar(width, height, true) {
					for _, span := range row.Fit(width) {
						bar += span.Text
					}
				}
				for i, other := range s.tabs.all {
					want := fmt.Sprint(i + 1)
					if other == tab || width >= 80 && height == 24 {
						want += " " + strings.Fields(other.name)[0]
					} else if width >= 80 {
						want += " " + other.name[:3]
					}
					if !strings.Contains(bar, want) {
						t.Fatalf("at %d columns, %q lacks %q", width, bar, want)
					}
				}
			}
		}
	})
}

func TestUsersScreenWarnsAndTransfers(t *testing.T) {
	withGateway(t, func(g *gateway) {
		const key = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIOMqqnkVzrm0SdG6UOoqKLsabgH5C9okWi0dh2l9GKJl"
		g.addWorkspace("carol", "main")
		g.ok(g.Keys.Add(actor("bob"), "", []byte(key)))
		s := g.open("alice").resize(120, 30).keys("7ncarol\r").paste(key).keys(keySave).shows("also a key", "carol@removed").keys(keyEsc)
		s.keys("t\r").shows("carol gets the workspaces and snapshots of carol@removed").keys("y").shows("Gave 1 workspace")
		s.keys("dy").shows("can still log in as bob")
	})
}
