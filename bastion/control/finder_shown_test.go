package control

import (
	"fmt"
	"testing"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
)

func TestEveryNameThatIsShownIsAccepted(t *testing.T) {
	g := newTeam(t)
	bob, carol := g.addUser("bob"), g.addUser("carol")
	for _, branch := range []string{"main", "fix/login", "a+b", "c%2Bd", "$(id)", "é'"} {
		ws := g.addWorkspace("bob", branch)
		shown := describe(ws, nil)
		for _, name := range []string{ws.ID, "bob+" + ws.Name(), shown.Login(), ws.Name(), ws.Ref()} {
			if found, err := g.Workspaces.Get(bob, name); found.ID != ws.ID {
				t.Errorf("to bob, %s is %q (%v)", name, found.ID, err)
			}
			if _, err := g.Workspaces.Get(carol, name); fault.KindOf(err) != fault.NotFound {
				t.Errorf("carol asks for %s: %v", name, err)
			}
		}
		for _, name := range []string{"bob+" + ws.Name(), shown.Login()} {
			if found, err := g.Workspaces.Get(g.alice, name); found.ID != ws.ID {
				t.Errorf("to the admin, %s is %q (%v)", name, found.ID, err)
			}
			if found, err := g.Workspaces.finder.locateOwn(t.Context(), bob, name, "", Visitor{}); found.ID != ws.ID {
				t.Errorf("bob starts %s as %q (%v)", name, found.ID, err)
			}
			if _, err := g.Workspaces.Start(t.Context(), g.alice, name, Visitor{}); fault.KindOf(err) != fault.Denied {
				t.Errorf("the admin starts %s: %v", name, err)
			}
		}
	}
	g.ok(g.Settings.List(g.alice, "bob+api+main"+AgentSuffix))

	// With a repo called bob, bob+api is its branch api.
	g.write(func(tx store.Tx) error {
		return tx.Repos().Put(store.Repo{Name: "bob", URL: "https://git.example.com/bob.git"})
	})
	g.ok(g.Workspaces.Get(g.alice, "bob+api+main"))
	if _, err := g.Workspaces.Get(g.alice, "bob+api"); fault.KindOf(err) != fault.NotFound {
		t.Errorf("bob+api: %v", err)
	}
}

func TestARefusalNamesTheAdmins(t *testing.T) {
	g := newTeam(t)
	g.ok(g.Users.Add(g.alice, "zoe", true, g.keyFile("zoe")))
	_, err := g.Users.List(g.addUser("bob"), Whole)
	wantParts(t, fmt.Sprint(err), "ask alice or zoe")
}
