package control

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/store"
)

func TestARefusedKeyHasAReason(t *testing.T) {
	g := newTeam(t)
	for _, c := range []struct {
		user string
		key  ssh.PublicKey
		want string
	}{
		{"nobody", g.key("alice"), "no such user"},
		{"nobody", g.certificate("nobody", ssh.CertTimeInfinity), "no such user"},
		{"alice", g.key("other"), "not one of the user's"},
		{"alice", g.certificate("alice", 60), "expired"},
		{"alice", g.certificate("alice", 60), "until 1970-01-01T00:01:00Z"},
		{"alice", g.certificate("bob", ssh.CertTimeInfinity), `principals "bob"`},
	} {
		_, err := g.Auth.ByKey(c.user, c.key)
		wantParts(t, fmt.Sprint(err), c.want)
	}
}

func TestOnlyAdminsReadWhyATokenWasRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newTeam(t)
		bob := g.addUser("bob")
		token, err := g.Tokens.Create(bob, TokenSpec{TTL: new(time.Minute)})
		g.ok(nil, err)
		_, _ = g.Tunnels.Open(t.Context(), token.Secret, "0123456789ab", teamClient)
		for _, guess := range []string{token.Secret + "x", "pst_aaaaaaaaaaaa_hunter2", "hunter2"} {
			if _, err := g.Auth.ByToken(guess, teamClient); !errors.Is(err, errBadToken) {
				t.Errorf("a guess is told: %v", err)
			}
		}
		time.Sleep(time.Minute)
		_, _ = g.Auth.ByToken(token.Secret, teamClient)

		logins := AuditFilter{Kind: store.LoginEvent}
		all := g.audit(g.alice, logins)
		wantParts(t, all, "token aaaaaaaaaaaa: it is unknown", "form of a token")
		if own := g.audit(bob, logins); own != "" || strings.Contains(all, "hunter2") || strings.Contains(all, token.Secret) {
			t.Errorf("bob reads %q, and alice %q", own, all)
		}
		logins.User = "Bob"
		wantParts(t, g.audit(g.alice, logins), "from 192.0.2.1: token "+token.ID+": the secret is wrong", "it expired at", "used for a tunnel")
	})
}

func TestAFloodOfRefusalsIsBoundedAndHidesNoUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newTeam(t)
		for i := range 5000 {
			g.Auth.RecordRefusal(fmt.Sprint("guess", i), fmt.Sprintf("192.0.2.%d:1", i%250), "no such user")
			g.Auth.RecordRefusal("alice", "198.51.100.1:1", fmt.Sprint("key ", i))
		}
		g.Auth.RecordRefusal("alice", teamClient, "her own mistake")
		time.Sleep(time.Minute)
		g.Auth.RecordRefusal("later", teamClient)
		trail := g.audit(g.alice, AuditFilter{Kind: store.LoginEvent})
		wantParts(t, trail, "her own mistake", "refused later", "too many")
		if entries := strings.Count(trail, "\n"); entries > 120+30+2 {
			t.Errorf("the flood made %d entries", entries)
		}
	})
}
