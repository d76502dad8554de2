package control

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

func TestANewUserGetsNothingOfAnEarlierOne(t *testing.T) {
	removals := map[string]func(*team){
		"removed": func(g *team) { g.ok(g.Users.Remove(g.t.Context(), g.alice, "bob")) },
		"removed by a release that kept no names": func(g *team) { g.write(func(tx store.Tx) error { return tx.Users().Delete("bob") }) },
	}
	additions := map[string]func(*team){
		"user add": func(g *team) { g.addUser("bob") },
		"--admin":  func(g *team) { g.ok(nil, g.Users.SeedAdmin("bob", []keys.PublicKey{{PublicKey: g.key("bob")}})) },
		"admin recover": func(g *team) {
			g.write(func(tx store.Tx) error {
				_, _, err := RecoverAdmin(tx, "bob", g.keyFile("bob"), "")
				return err
			})
		},
	}
	for removal, remove := range removals {
		for addition, add := range additions {
			t.Run(removal+", then "+addition, func(t *testing.T) {
				g := newTeam(t)
				earlier, ws := g.addUser("bob"), g.addWorkspace("bob", "main")
				certified := g.login("bob", g.certificate("bob", ssh.CertTimeInfinity))
				openai := ProviderSpec{Type: "openai", Values: map[string]string{"OPENAI_API_KEY": "sk-test-value"}}
				token, err := g.Tokens.Create(earlier, TokenSpec{})
				g.ok(nil, err)
				g.ok(g.Providers.Create(earlier, openai))
				g.ok(g.Settings.Set(earlier, Global, "git_name", "Earlier Bob"))
				g.addWorkspace("alice", "shared")
				g.ok(g.Snapshots.Share(g.alice, "shared", "bob", true))
				g.write(func(tx store.Tx) error {
					return errors.Join(tx.Routes().Put(store.Route{Provider: "bob/openai", Model: "m"}),
						tx.Drafts().Put(store.Draft{ID: "d", SeenBy: map[string]int{"bob": 1}}),
						tx.Sites().Put(store.Sites{Workspace: ws.ID, Shared: map[uint16]store.Audience{3000: store.AllUsers}}))
				})
				remove(g)
				add(g)

				g.write(func(tx store.Tx) error { // as a plain user, to see only what is his
					user, err := tx.Users().Get("bob")
					user.Admin = false
					return errors.Join(err, tx.Users().Put(user))
				})
				bob := g.login("bob", g.key("bob"))
				if seen := g.sees(bob) + g.audit(bob, AuditFilter{}); seen != "" {
					t.Errorf("the new bob sees %s", seen)
				}
				for _, name := range []string{"api", "api+main", ws.ID, "bob+api+main", "bob@removed+api+main"} {
					if _, err := g.Workspaces.Get(bob, name); err == nil {
						t.Errorf("the new bob finds %s", name)
					}
				}
				if own := g.addWorkspace("bob", "main"); own.ID == ws.ID {
					t.Error("the new bob's workspace has the earlier one's id, and so its volume")
				}
				wantParts(t, g.sees(g.alice), "bob@removed+api+main", "bob@removed/main", "bob+api+main")
				_, tokenErr := g.Auth.ByToken(token.Secret, teamClient)
				_, keyErr := g.Auth.Whoami(earlier)
				if _, certErr := g.Auth.Whoami(certified); tokenErr == nil || keyErr == nil || certErr == nil {
					t.Errorf("the earlier bob's token, key and certificate got %v, %v and %v", tokenErr, keyErr, certErr)
				}
				if provider, err := g.Providers.Create(bob, openai); err != nil || provider.Name != "openai" || provider.Inference {
					t.Errorf("the new bob's provider is %+v (%v)", provider, err)
				}
				g.write(func(tx store.Tx) error {
					draft, err := tx.Drafts().Get("d")
					sites, _ := tx.Sites().All()
					if personal, _ := tx.Settings().WithPrefix("~"); len(draft.SeenBy)+len(sites)+len(personal) > 0 {
						t.Errorf("left over: %v, %v, %v", draft.SeenBy, sites, personal)
					}
					return err
				})
			})
		}
	}
}

func TestAnAdminCanHandOverWhatARemovedUserLeft(t *testing.T) {
	g := newTeam(t)
	remove := func() { g.ok(g.Users.Remove(t.Context(), g.alice, "bob")) }
	g.addUser("bob")
	first := g.addWorkspace("bob", "main")
	g.addWorkspace("bob", "fix")
	if _, err := g.Users.Transfer(t.Context(), g.alice, "bob", "alice"); fault.KindOf(err) != fault.Conflict {
		t.Fatalf("taking a user's workspaces: %v", err)
	}
	remove()
	g.ok(g.Users.AddBack(g.alice, "bob", false, g.keyFile("bob")))
	if ws, err := g.Workspaces.Get(g.login("bob", g.key("bob")), "api+main"); ws.ID != first.ID {
		t.Errorf("bob got back %+v (%v)", ws, err)
	}

	remove()
	added, err := g.Users.Add(g.alice, "bob", false, g.keyFile("bob"))
	g.ok(nil, err)
	wantParts(t, strings.Join(added.Warnings, ""), "2 workspaces and 2 snapshots", "`user transfer --yes bob@removed2 bob`")
	bob, own := g.login("bob", g.key("bob")), g.addWorkspace("bob", "fix")
	transfer, err := g.Users.Transfer(t.Context(), g.alice, "bob@removed2", "bob")
	if transfer.Workspaces != 1 || transfer.Snapshots != 1 || len(transfer.Warnings) != 2 {
		t.Errorf("the transfer is %+v (%v)", transfer, err)
	}
	for name, id := range map[string]string{"api": first.ID, "api+main": first.ID, "api+fix": own.ID} {
		wanted, _ := target.ParseWorkspace(name)
		login, err := g.Workspaces.finder.locate(t.Context(), bob, wanted, repoCredentials{})
		restored, restoreErr := g.Snapshots.restoreTarget(bob, store.Snapshot{Source: first}, name)
		if login.ID != id || restored.ID != id {
			t.Errorf("%s leads a login to %s (%v), and a restore to %s (%v)", name, login.ID, err, restored.ID, restoreErr)
		}
	}
	if _, err := g.Users.Transfer(t.Context(), g.alice, "bob@removed2", "bob"); fault.KindOf(err) != fault.Exists {
		t.Errorf("with only clashes left: %v", err)
	}
	g.ok(nil, g.Workspaces.Delete(t.Context(), g.alice, "bob@removed2+api+fix"))
	g.ok(g.Snapshots.Delete(g.alice, "bob@removed2/fix"))
	if seen := g.sees(g.alice); seen != "bob+api+fix bob+api+main bob/fix bob/main" {
		t.Errorf("left are %s", seen)
	}
	wantParts(t, g.audit(g.alice, AuditFilter{}), "takes over 2 workspaces", "set aside as bob@removed2", "user transfer bob: 1 workspace and 1 snapshot of bob@removed2")
}

func TestATransferredWorkspaceKeepsItsIDFromTheNextUser(t *testing.T) {
	g := newTeam(t)
	ws := g.addWorkspace("gone", "main")
	g.ok(g.Users.Transfer(t.Context(), g.alice, "gone", "alice"))
	g.addUser("gone")
	if g.addWorkspace("gone", "main").ID == ws.ID {
		t.Error("two workspaces have one id")
	}
}
