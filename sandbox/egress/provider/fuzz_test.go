package provider

import (
	"errors"
	"maps"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// Any value that can be stored can be written in a file.
func FuzzQuotedValue(f *testing.F) {
	f.Add("-----BEGIN\r\n\"a\" \\n $b # c\t")
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\r", `\r`)
	f.Fuzz(func(t *testing.T, value string) {
		want := map[string]string{"K": value, "L": "1"}
		if CheckValues(want) != nil || strings.Contains(value, "\ufeff") || len(value) > MaxFileSize/4 {
			return
		}
		if got, err := ParseEnv([]byte(`K="` + quote.Replace(value) + "\" # note\nL=1")); err != nil || !maps.Equal(got, want) {
			t.Errorf("%q reads back as %q, %v", value, got, err)
		}
	})
}

func FuzzErrorsKeepSecrets(f *testing.F) {
	f.Add(`K="`, "")
	f.Add("https://u:", "@h")
	f.Fuzz(func(t *testing.T, before, after string) {
		const secret = "hunter2hunter2"
		_, envErr := ParseEnv([]byte(before + "=" + secret + after))
		_, endpointErr := ParseEndpoint(before + secret + after)
		if err := errors.Join(envErr, endpointErr); err != nil && strings.Contains(err.Error(), secret) {
			t.Error(err)
		}
	})
}

func FuzzParseEndpoint(f *testing.F) {
	for _, seed := range []string{"API.example.com.", "http://[::ffff:10.0.0.1]:80/a%20b/", "https://[::443]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		endpoint, err := ParseEndpoint(text)
		if err != nil || len(text) > 600 { // escapes make it longer
			return
		}
		if again, err := ParseEndpoint(endpoint.String()); err != nil || again != endpoint {
			t.Errorf("%#v is stored as %s, which reads back as %#v, %v", endpoint, endpoint, again, err)
		}
	})
}

func scopeAt(t testing.TB, kind, address string) Scope {
	remote, err := repo.Parse(address)
	if err != nil {
		t.Fatal(err)
	}
	return Scope{Repo: remote, Branch: "fix", Kind: kind, Forge: store.Forge{Push: true, PullRequests: true}}
}

// What a scope lets through stays within its repo, also at a server that decodes and cleans the path.
func FuzzScope(f *testing.F) {
	for _, seed := range []string{"/acme/a.b.git/git-receive-pack", "/api/v3/repos/acme/a.b/issues/../hooks", "/api/v4/projects/acme%2Fa%2Eb/merge_requests"} {
		f.Add(seed, true)
		f.Add(seed, false)
	}
	scopes := []Scope{scopeAt(f, "github", "https://forge.example/acme/a.b"), scopeAt(f, "gitlab", "git@forge.example:acme/a.b.git")}
	const own = `^/(acme/a\.b(\.git)?/git-(upload|receive)-pack|api/v(3/repos|4/projects)/acme/a\.b`
	within := map[string]*regexp.Regexp{
		"GET":  regexp.MustCompile(own + `(/(` + strings.Join(slices.Concat(readable["github"], readable["gitlab"]), "|") + `)(/.*)?)?)$`),
		"POST": regexp.MustCompile(own + `/(pulls|merge_requests))$`),
	}
	f.Fuzz(func(t *testing.T, target string, post bool) {
		u, err := url.ParseRequestURI(target)
		if err != nil {
			return
		}
		method := map[bool]string{false: "GET", true: "POST"}[post]
		for _, scope := range scopes {
			use := scope.Use(policy.Address{Host: "forge.example", Port: 443}, policy.Request{Methods: []string{method}, Path: u.EscapedPath()})
			if seen := strings.ToLower(path.Clean(strings.ReplaceAll(u.Path, `\`, "/"))); use != Outside && use != Withheld && !within[method].MatchString(seen) {
				t.Errorf("%s lets %s %q through, which leads to %q", scope.Kind, method, target, seen)
			}
		}
	})
}

func TestScopesFollowTheForges(t *testing.T) {
	for _, c := range []struct {
		kind, remote, host, path string
		want                     Use
	}{
		{"github", "https://github.com/acme/api", "api.github.com", "/repos/acme/api/issues", Read},
		{"github", "https://acme.ghe.com/acme/api", "api.acme.ghe.com", "/repos/acme/api", Read},
		{"github", "ssh://git@ssh.github.com:443/acme/api.git", "api.github.com", "/repos/acme/api/pulls", Read},
		{"github", "https://git.example/acme/api", "git.example", "/api/v3/repos/acme/api/pulls", Read},
		{"gitlab", "https://gitlab.com/acme/my.api", "gitlab.com", "/api/v4/projects/acme%2Fmy%2Eapi/issues", Read},
		{"gitlab", "https://gitlab.com/acme/my.api", "gitlab.com", "/api/v4/projects/acme%2Fmy.api", Summary},
		{"gitlab", "https://gitlab.com/acme/my.api", "gitlab.com", "/api/v4/projects/acme%2Fmy.api/issues/%2E%2E/variables", Outside},
	} {
		if got := scopeAt(t, c.kind, c.remote).Use(policy.Address{Host: c.host, Port: 443}, policy.Request{Methods: []string{"GET"}, Path: c.path}); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
