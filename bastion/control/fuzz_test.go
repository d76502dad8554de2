package control

import (
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// An origin has one name, or two spellings would have separate cookies and one sign-in.
func FuzzOrigin(f *testing.F) {
	for _, seed := range []string{"3000-0123456789AB-dev.example.com:8080", "03000-0123456789ab-dev.example.com", "postern-dev.example.com", "a.ide-0123456789ab-dev.example.com"} {
		f.Add(seed)
	}
	web := WebConfig{Domain: "example.com", Suffix: "-dev"}
	f.Fuzz(func(t *testing.T, host string) {
		origin, ok := web.Origin(host)
		if name, _, err := net.SplitHostPort(host); err == nil {
			host = name
		}
		if ok && web.URL(origin) != "http://"+strings.ToLower(host) {
			t.Errorf("%q is taken for %s", host, web.URL(origin))
		}
	})
}

// The login that is printed for a workspace opens it, and no shell changes it.
func FuzzLogin(f *testing.F) {
	f.Add("acme/api", "fix/c++")
	f.Add("api", "a%2Bb;$x")
	f.Fuzz(func(t *testing.T, name, branch string) {
		if _, err := target.RepoName(name); err != nil || strings.Contains(name, "~") || repo.CheckBranch(branch) != nil {
			return
		}
		var ws Workspace
		ws.ID, ws.User, ws.Repo, ws.Branch = "0123456789ab", "alice", name, branch
		got, err := target.Parse(ws.Login())
		if err != nil || strings.ContainsAny(ws.Login(), " ;&|$`'\"()<>#%") || got.Workspace != (target.Workspace{Repo: name, Branch: branch}) && got.Workspace != (target.Workspace{Repo: ws.ID}) {
			t.Errorf("%s opens %+v, %v", ws.Login(), got, err)
		}
	})
}

// `policy check` asks about a destination that the gate would know by the same name.
func FuzzCheck(f *testing.F) {
	for _, seed := range []string{"Example.com/a%2fb?c", "wss://[::1]:8/", "db.example:5432", "https://u:p@h."} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if q, err := (Check{URL: text}).query(); err == nil {
			if to, err := gate.ParseAddress(q.To.String()); err != nil || to != q.To || q.HTTP != nil && !strings.HasPrefix(q.HTTP.Path, "/") {
				t.Errorf("%q asks about %v and %+v; the gate has %v, %v", text, q.To, q.HTTP, to, err)
			}
		}
	})
}

// Only the exact token or cookie that was given out is accepted. Each input is an edit of those.
func FuzzCredentials(f *testing.F) {
	records, err := store.Open(f.Context(), f.TempDir()+"/db")
	ring, ringErr := keys.LoadRing(f.TempDir())
	if err := errors.Join(err, ringErr); err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { _ = records.Close() })
	ttl := 1000 * time.Hour
	c := New(Config{Store: records, Ring: ring, MaxTokenTTL: ttl})
	seedErr := c.Users.SeedAdmin("alice", nil)
	alice := Actor{User: "alice", Certificate: true}
	token, tokenErr := c.Tokens.Create(alice, TokenSpec{TTL: &ttl})
	signIn, signInErr := c.SignIns.save(alice, Origin{}, Browser{IDs: []string{"id"}})
	if err := errors.Join(seedErr, tokenErr, signInErr); err != nil {
		f.Fatal(err)
	}
	cookie := c.SignIns.cookie(signIn, Origin{}).Value
	f.Add(uint8(0), uint8(0), "")
	f.Add(uint8(0), uint8(4), "")
	f.Add(uint8(13), uint8(255), "_.")
	f.Fuzz(func(t *testing.T, at, drop uint8, insert string) {
		for _, given := range []string{token.Secret, cookie} {
			text := given[:min(len(given), int(at))] + insert + given[min(len(given), int(at)+int(drop)):]
			_, asToken := c.Auth.ByToken(text, "")
			_, asCookie := c.SignIns.Authenticate(Browser{SignIn: text})
			_, elsewhere := c.SignIns.Authenticate(Browser{SignIn: text, Origin: Origin{"0123456789ab", "ide"}})
			if (asToken == nil) != (text == token.Secret) || (asCookie == nil) != (text == cookie) || fault.KindOf(elsewhere) != fault.Unauthenticated {
				t.Errorf("%q: as a token %v, as a cookie %v, at another origin %v", text, asToken, asCookie, elsewhere)
			}
		}
	})
}
