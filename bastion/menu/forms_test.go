package menu

import (
	"strings"
	"testing"
)

func TestProviderForm(t *testing.T) {
	withGateway(t, func(g *gateway) {
		const secret, origin = `s3cr"et\n#$x`, "https://api.example.test"
		s := g.open("alice").keys("3nggg\rBad Name\rPATH\r").shows("✗ use letters")
		s.keys(keyErase, "TICKETS\r\r").shows("✗ this is empty")
		s.paste("two\nlines").shows("several lines").paste(strings.Repeat("x", 600<<10)).shows("too long")
		s.paste(secret+"\n").keys("\r\r").shows(strings.Repeat("•", len(secret)), "✗ a generic provider needs")
		s.keys(keyEsc).shows("Press esc again")
		// Control's refusal keeps all that was typed.
		s.keys(origin, keySave).shows("a provider's name is", "Bad Name", origin)
		s.keys(keyUp, keyUp, keyUp, keyErase, "tickets", keySave).shows("Created tickets").showsRow("› tickets", "generic")
		if strings.Contains(s.drawn.String(), "s3cr") {
			g.t.Error("the secret was shown")
		}
	})
}

func TestInferenceRoute(t *testing.T) {
	withGateway(t, func(g *gateway) {
		s := g.open("alice").keys("3n\r\rsk-test", keySave).showsRow("› openai")
		s.keys("4e\rnot a model\ry").shows("that is not a valid model id").keys(keyErase, "large-1\ry").showsRow("model", "large-1")
		s.keys("3d").shows("Delete the provider openai?", "The inference route uses it").keys("y").shows("Deleted openai")
		s.keys("4").shows("deleted, so requests fail").keys("dy").shows("serves nothing now")
	})
}

func TestPolicies(t *testing.T) {
	withGateway(t, func(g *gateway) {
		const rules = "network_policies:\n  docs:\n    endpoints: [{host: www.example.test, port: 443}]\n"
		ws := g.addWorkspace("bob", "main")
		requirePolicy := func(want string) {
			g.t.Helper()
			if got, err := g.Policies.Get(actor("bob"), ws, 0); err != nil || got.YAML != want {
				g.t.Fatalf("the policy is %q (%v)", got.YAML, err)
			}
		}
		s := g.open("bob").keys("5]e", keyEnd).paste(rules).keys("bogus: 1", keySave).shows("✗", "line 5", "www.example.test")
		g.ok(g.Policies.Set(g.t.Context(), actor("bob"), ws, []byte("version: 1 # theirs\n"), nil))
		s.keys(keyErase, keySave).shows("bob saved version 1 meanwhile").keys(keySave).shows("The policy is at version 2", "docs:")
		requirePolicy("version: 1\n" + rules)
		s.keys("chttps://other.example.test", keySave).showsRow("verdict", "denied").keys(keyEsc).lacks("verdict")
		s.keys("h").shows("History of api+main", "+   docs:").keys("jry").shows("at version 3")
		requirePolicy("version: 1 # theirs\n")
		s.keys(keyEsc).lacks("History of").keys("dy").shows("unset, as of version 4")
		s.keys("Gdy").shows("only an admin can change the global policy")
	})
}

func TestSettings(t *testing.T) {
	withGateway(t, func(g *gateway) {
		g.addWorkspace("bob", "main")
		s := g.open("bob").keys("6\r/log_\r\rloud\r").shows("✗", "loud")
		s.keys(keyErase, "debug\r").showsRow("› log_level", "debug", "workspace").keys("dy").showsRow("› log_level", "info", "default")
		s.keys(keyEsc).lacks("/log_").keys("g\radmin\r").shows("only an admin can change that setting")
	})
}

func TestTokens(t *testing.T) {
	withGateway(t, func(g *gateway) {
		ws := g.addWorkspace("alice", "main")
		s := g.open("alice").keys("6[").shows("No tokens")
		s.keys("nlaptop\r7\rt\r").showsRow("› api+main").keys("\r").shows("shown only now", "pst_", "copy token")
		s.keys(keyEsc).lacks("pst_").showsRow("› laptop", "tunnel")
		if tokens, err := g.Tokens.List(actor("alice")); len(tokens) != 1 || tokens[0].Workspace != ws {
			g.t.Errorf("the tokens are %v (%v)", tokens, err)
		}
		s.keys("d").shows("Revoke the token").keys("y").shows("No tokens")
	})
}

func TestUserFormAndLastAdminKey(t *testing.T) {
	withGateway(t, func(g *gateway) {
		s := g.open("alice").keys("7ncarol!\r").shows("is not a user name").keys("\x7f\r").lacks("✗").keys("junk\r").shows("✗").keys(keyEsc, keyEsc)
		s.keys("6]d").shows("Your keys", "logged in with this key").keys("y").shows("no admin who can log in")
	})
}
