package control

import (
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
	"github.com/postern-ssh/postern/store"
)

// providerTest has the admin alice, and the user bob.
type providerTest struct {
	*Providers
	t          *testing.T
	alice, bob Actor
}

func newProviderTest(t *testing.T) providerTest {
	below := workspacetest.New(t)
	c := New(Config{Store: below.Config.Store, Ring: below.Config.Ring, Services: below.Services, Log: slog.New(slog.DiscardHandler)})
	pt := providerTest{c.Providers, t, Actor{User: "alice", Fingerprint: "SHA256:alice"}, Actor{User: "bob", Fingerprint: "SHA256:bob"}}
	pt.says(nil, pt.store.Update(func(tx store.Tx) error {
		return errors.Join(
			tx.Users().Put(store.User{Name: "alice", Admin: true, Keys: []store.Key{{Fingerprint: pt.alice.Fingerprint}}}),
			tx.Users().Put(store.User{Name: "bob", Keys: []store.Key{{Fingerprint: pt.bob.Fingerprint}}}),
		)
	}))
	return pt
}

// says expects an error with all the parts, or none if there are no parts.
func (pt providerTest) says(parts []string, err error) {
	pt.t.Helper()
	if (err == nil) != (len(parts) == 0) {
		pt.t.Fatalf("got %v; want %q", err, parts)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			pt.t.Errorf("got %v; want %q", err, part)
		}
	}
}

func (pt providerTest) create(actor Actor, env string, spec ProviderSpec, refusal ...string) Provider {
	pt.t.Helper()
	if spec.Env = []byte(env); spec.Type == "" {
		spec.Type, spec.Endpoints = "generic", []string{"a.example", "b.example"}
	}
	p, err := pt.Create(actor, spec)
	pt.says(refusal, err)
	return p
}

func (pt providerTest) update(p Provider, env string, spec ProviderSpec, refusal ...string) Provider {
	pt.t.Helper()
	spec.Name, spec.Env = p.Name, []byte(env)
	p, err := pt.Update(pt.alice, spec)
	pt.says(refusal, err)
	return p
}

func (pt providerTest) bobsAccess() *access.Access {
	a, err := pt.access.Load(store.Workspace{ID: "w", Owner: "bob", URL: "https://git.example/acme/api"}, store.PersonSide)
	pt.says(nil, err)
	return a
}

func TestWideningNeedsEveryValueAgain(t *testing.T) {
	pt := newProviderTest(t)
	for flag, spec := range map[string]ProviderSpec{
		"--endpoint":      {Endpoints: []string{"a.example", "c.example"}},
		"new --endpoint":  {Endpoints: []string{"http://a.example:443"}},
		" --endpoint":     {Endpoints: []string{"a.example:8443"}},
		"--credential-in": {CredentialIn: []string{"query:*"}},
		"--expose":        {Expose: new(true)},
	} {
		p := pt.create(pt.alice, "A=1\nB=2\nC=3", ProviderSpec{CredentialIn: []string{"query:sig"}})
		pt.update(p, "", spec, flag, "give A, B, C,")
		pt.update(p, "A=1\nB=\nD=4", spec, flag, "give B, C,")
		if got, _ := pt.Get(pt.alice, p.Name); got.reach() != p.reach() || !p.NeedsValues(spec) {
			t.Errorf("%s: a refusal changed it to %s, or was not foreseen", flag, got.reach())
		}
		spec.Unset = []string{"C"}
		if got := pt.update(p, "A=1\nB=2", spec); fmt.Sprint(got.Variables) != "[A B]" {
			t.Errorf("%s: it has %v", flag, got.Variables)
		}
	}
	vendor := pt.create(pt.alice, "GH_TOKEN=old", ProviderSpec{Type: "github"})
	pt.update(vendor, "", ProviderSpec{Endpoints: []string{"api.github.com"}})
	pt.update(vendor, "", ProviderSpec{Endpoints: []string{"github.com"}}, "give GH_TOKEN")
	pt.update(vendor, "GITHUB_TOKEN=new", ProviderSpec{Endpoints: []string{"github.com"}})
}

func TestNarrowingKeepsTheValues(t *testing.T) {
	pt := newProviderTest(t)
	p := pt.create(pt.alice, "A=1\nB=2", ProviderSpec{CredentialIn: []string{"query:s*", "header:X-A"}, Expose: new(true)})
	for _, spec := range []ProviderSpec{
		{Expose: new(false)}, {Endpoints: []string{"https://B.example:443/v2"}}, {CredentialIn: []string{"query:sig", "header:x-a"}}, {CredentialIn: []string{NoPlaces}}, {AutoAttach: new(true)},
	} {
		p = pt.update(p, "", spec)
	}
	if got := fmt.Sprint(p.Variables, p.reach()); got != "[A B]https://b.example/v2" {
		t.Errorf("it is %s", got)
	}
}

func TestASharedProviderSetsOnlyCredentials(t *testing.T) {
	pt := newProviderTest(t)
	shared, exposed := ProviderSpec{Shared: true}, ProviderSpec{Shared: true, Expose: new(true)}
	for name := range strings.FieldsSeq(`PROMPT_COMMAND PS1 NODE_OPTIONS GIT_CONFIG_KEY_0 GIT_DIR GIT_ASKPASS OPENAI_BASE_URL OPENAI_API_BASE PIP_INDEX_URL PIP_USER
		npm_config_registry GOPROXY GOAUTH GH_HOST PYTHONSTARTUP PERL5OPT LESSKEY ZDOTDIR LD_AUDIT JAVA_TOOL_OPTIONS EDITOR ftp_proxy DATABASE_URL RESTIC_PASSWORD_COMMAND`) {
		pt.create(pt.alice, name+"=x", shared, "cannot set "+name)
		pt.create(pt.alice, name+"=x", exposed, "cannot set "+name)
	}
	pt.create(pt.alice, "SOME_NEW_HOOK=x", exposed, "rename SOME_NEW_HOOK")
	p := pt.create(pt.alice, "K=x", shared)
	pt.update(p, "K=x", ProviderSpec{Expose: new(true)}, "rename K")
	p = pt.create(pt.alice, "PGPASSWORD=x\nAWS_ACCESS_KEY_ID=x\nAWS_SECRET_ACCESS_KEY=x\ndb_user=x", exposed)
	pt.update(p, "PROMPT_COMMAND=x", ProviderSpec{}, "cannot set PROMPT_COMMAND")
	pt.create(pt.bob, "PROMPT_COMMAND=x\nDATABASE_URL=x", ProviderSpec{Expose: new(true)})
}

func TestAStoredSharedProviderRunsNothing(t *testing.T) {
	pt := newProviderTest(t)
	record := store.Provider{ID: "1", Name: "old", Type: "generic", Endpoints: []string{"a.example"}, Expose: true, AutoAttach: 1}
	pt.says(nil, provider.Seal(pt.ring, &record, map[string]string{"PROMPT_COMMAND": "touch ran", "DB_PASSWORD": "old"}))
	pt.says(nil, pt.store.Update(func(tx store.Tx) error { return tx.Providers().Put(record) }))
	p := pt.update(Provider{Name: "old"}, "DB_PASSWORD=new", ProviderSpec{})
	if env := fmt.Sprint(pt.bobsAccess().Environment()); env != "map[DB_PASSWORD:new]" || !strings.Contains(fmt.Sprint(p.Warnings), "provider update old --unset PROMPT_COMMAND") {
		t.Errorf("bob has %s, and the warnings are %q", env, p.Warnings)
	}
	if p = pt.update(p, "", ProviderSpec{Unset: []string{"PROMPT_COMMAND"}}); len(p.Warnings) > 0 {
		t.Errorf("the warnings are %q", p.Warnings)
	}
}

func TestAUsersOwnProviderComesBeforeASharedOne(t *testing.T) {
	pt := newProviderTest(t)
	pt.create(pt.alice, "GH_TOKEN=alices", ProviderSpec{Type: "github", Shared: true, AutoAttach: new(true), Expose: new(true)})
	pt.create(pt.bob, "GH_TOKEN=bobs", ProviderSpec{Type: "github", AutoAttach: new(true), Expose: new(true)})
	if a := pt.bobsAccess(); fmt.Sprint(a.Environment()) != "map[GH_TOKEN:bobs GITHUB_TOKEN:bobs]" || a.Providers[0].Key() != "bobs" {
		t.Errorf("bob has %v, and git uses %s", a.Environment(), a.Providers[0].Key())
	}
}

func TestGitHubEnterpriseServerHasTheVariablesOfGH(t *testing.T) {
	for endpoint, want := range map[string]string{
		"git.example":   "map[GH_ENTERPRISE_TOKEN:t GH_HOST:git.example GH_TOKEN:t GITHUB_ENTERPRISE_TOKEN:t GITHUB_TOKEN:t]",
		"other.example": "map[GH_ENTERPRISE_TOKEN:t GH_TOKEN:t GITHUB_ENTERPRISE_TOKEN:t GITHUB_TOKEN:t]",
		"acme.ghe.com":  "map[GH_TOKEN:t GITHUB_TOKEN:t]",
	} {
		pt := newProviderTest(t)
		pt.create(pt.bob, "GH_TOKEN=t", ProviderSpec{Type: "github", Endpoints: []string{endpoint}, AutoAttach: new(true), Expose: new(true)})
		if got := fmt.Sprint(pt.bobsAccess().Environment()); got != want {
			t.Errorf("%s: got %s", endpoint, got)
		}
	}
	pt := newProviderTest(t)
	pt.create(pt.bob, "GH_ENTERPRISE_TOKEN=t", ProviderSpec{Type: "github", Endpoints: []string{"git.example"}})
}

func TestADeployTokenHasItsOwnUserName(t *testing.T) {
	pt := newProviderTest(t)
	p := pt.create(pt.alice, "GITLAB_TOKEN=gldt-abc", ProviderSpec{Type: "gitlab", Shared: true, AutoAttach: new(true)})
	if !strings.Contains(fmt.Sprint(p.Warnings), "--git-user") {
		t.Errorf("the warnings are %q", p.Warnings)
	}
	pt.update(p, "", ProviderSpec{GitUser: "me:gldt-abc"}, "without spaces or colons")
	pt.update(p, "", ProviderSpec{GitUser: "gitlab+deploy-token-7"})
	forge := pt.bobsAccess().Providers[0]
	if got := forge.GitAuthorization(forge.Endpoints[0].Origin); got != "Basic "+base64.StdEncoding.EncodeToString([]byte("gitlab+deploy-token-7:gldt-abc")) {
		t.Errorf("git sends %s", got)
	}
	pt.create(pt.bob, "K=x", ProviderSpec{GitUser: "me"}, "only to a github or gitlab provider")
}

func TestAMistakenVariableIsNamed(t *testing.T) {
	pt := newProviderTest(t)
	openai := ProviderSpec{Type: "openai"}
	pt.create(pt.alice, "openai_api_key=x", openai, "letter case", "OPENAI_API_KEY")
	pt.create(pt.alice, "OPENAI_API_KEY=\nOTHER=x", openai, "OPENAI_API_KEY is empty")
	p := pt.create(pt.alice, "OPENAI_API_KEY=x\nOTHER=x", openai)
	pt.update(p, "OpenAI_API_Key=y", ProviderSpec{}, "letter case")
	pt.update(p, "", ProviderSpec{Unset: []string{"other"}}, "--unset OTHER")
	if p = pt.update(p, "other=y", ProviderSpec{}); !strings.Contains(fmt.Sprint(p.Warnings), "OTHER and other differ only in letter case") {
		t.Errorf("the warnings are %q", p.Warnings)
	}
}
