package control

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/crypto/ssh"
)

func TestOnlyAnAdminLearnsThatAKeyIsShared(t *testing.T) {
	g := newTeam(t)
	g.addUser("bob")
	dave, fingerprint := g.addUser("dave"), ssh.FingerprintSHA256(g.key("bob"))
	carol, err := g.Users.Add(g.alice, "carol", false, g.keyFile("bob"))
	g.ok(nil, err)
	wantParts(t, strings.Join(carol.Warnings, ""), fingerprint+" is also a key of bob")

	added, addErr := g.Keys.Add(dave, "", g.keyFile("bob"))
	listed, listErr := g.Keys.List(dave, "")
	toAdmin, adminErr := g.Keys.List(g.alice, "dave")
	removed, removeErr := g.Keys.Remove(dave, "", fingerprint)
	if told := fmt.Sprint(added, addErr, listed, listErr, removed, removeErr, g.audit(dave, AuditFilter{})); strings.Contains(told, "carol") {
		t.Errorf("dave was told %s", told)
	}
	wantParts(t, fmt.Sprint(toAdmin, adminErr), "[bob carol]")

	added, err = g.Keys.Add(g.alice, "dave", g.keyFile("bob"))
	wantParts(t, fmt.Sprint(AddedKeyWarnings(added), err), "also a key of bob and carol")
	removed, err = g.Keys.Remove(g.alice, "dave", fingerprint)
	wantParts(t, fmt.Sprint(RemovedKeyWarnings(removed), err), "log in as bob", "log in as carol")
	bob, err := g.Users.Remove(t.Context(), g.alice, "bob")
	wantParts(t, fmt.Sprint(bob.Warnings, err), "can still log in as carol", "--user carol "+fingerprint)
}

func TestLastUseIsCurrent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newTeam(t)
		ws := g.addWorkspace("alice", "main")
		token, err := g.Tokens.Create(g.alice, TokenSpec{})
		g.ok(nil, err)
		wantWorkspace := func(want time.Time) {
			t.Helper()
			if shown, err := g.Workspaces.Get(g.alice, "api"); !shown.LastUsed.Equal(want) {
				t.Errorf("the workspace was last used at %v, want %v (%v)", shown.LastUsed, want, err)
			}
		}
		for range 2 {
			ctx, end := context.WithCancelCause(t.Context())
			actor, err := g.Sessions.Open(ctx, g.alice, teamClient, end)
			g.ok(nil, err)
			g.ok(g.Auth.ByToken(token.Secret, teamClient))
			keys, keysErr := g.Keys.List(g.alice, "")
			tokens, tokensErr := g.Tokens.List(g.alice)
			if now := time.Now(); !keys[0].LastUsed.Equal(now) || !tokens[0].LastUsed.Equal(now) {
				t.Errorf("at %v: %+v (%v), %+v (%v)", now, keys, keysErr, tokens, tokensErr)
			}
			g.Sessions.enter(actor, ws, "")
			time.Sleep(time.Minute)
			wantWorkspace(time.Now())
			end(nil)
			synctest.Wait()
			left := time.Now()
			wantWorkspace(left)
			time.Sleep(time.Minute)
			wantWorkspace(left)
		}
	})
}
