package e2e

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// privateForge is git http-backend behind a token, with a small part of GitHub's and GitLab's APIs.
func privateForge(t *testing.T, root string) (*rig.Upstream, string) {
	backend := rig.GitBackend(t, root)
	forge := rig.NewUpstream(t, rig.PublicIP, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		switch {
		case password != secret && r.Header.Get("Authorization") != "Bearer "+secret:
			w.WriteHeader(http.StatusUnauthorized)
		case strings.HasSuffix(r.URL.Path, "/issues/7"):
			_, _ = io.WriteString(w, `{"title": "Login is broken", "body": "It's the cookie.", "description": ""}`)
		case strings.HasPrefix(r.URL.Path, "/api/"):
			w.WriteHeader(http.StatusCreated)
			_, _ = io.Copy(w, r.Body)
		default:
			backend.ServeHTTP(w, r)
		}
	}))
	return forge, "https://git.example.test:" + forge.TLSPort
}

func TestForgeAccessIsScoped(t *testing.T) {
	t.Parallel()
	for kind, api := range map[string]struct{ repo, other, pulls, source, token, issue string }{
		"github": {"/api/v3/repos/acme/api", "/api/v3/repos/acme/api-secrets", "/pulls", "head", "$GITHUB_TOKEN", "/acme/api/issues/7"},
		"gitlab": {"/api/v4/projects/acme%2Fapi", "/api/v4/projects/acme%2Fapi-secrets", "/merge_requests", "source_branch", "$GITLAB_TOKEN", "/acme/api/-/issues/7"},
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			root := rig.TempDir(t)
			path := rig.NewRepo(t, root, "acme/api.git", "main", "")
			rig.Sh(t, path, "git config receive.advertisePushOptions true")
			rig.NewRepo(t, root, "acme/api-secrets.git", "main", "")
			forge, url := privateForge(t, root)
			g := rig.Start(t, "--upstream-ca", forge.CAFile, "--repo", "api="+url+"/acme/api.git", "--agent-command", "cat")
			g.Feed(api.token[1:]+"="+secret, "alice", "provider create forge --auto-attach --type "+kind+" --endpoint "+url).OK()
			g.Run("alice", "agent start api+fix").OK()
			agent := func(script string) rig.Result { return g.Run("alice", "agent exec api+fix -- "+script) }
			call := func(path, body string) string {
				if body != "" {
					body = " -d '" + body + "'"
				}
				return agent(`curl -s --path-as-is -o /dev/null -w %{http_code} -H "Authorization: Bearer ` + api.token + `" ` + url + path + body).OK()
			}
			ownPull := `{"title": "t", "` + api.source + `": "fix"}`

			// By default it can fetch, with a credential of which it has not even a placeholder.
			agent("git fetch && echo [" + api.token + "]; head -c 3000000 /dev/urandom >big; " + rig.Commit).Prints("[]")
			agent("git push").Fails(128, "may read", "and nothing else")

			g.Run("alice", "provider attach forge api+fix:agent").Says("may only read").OK()
			agent("git push").Fails(128, "and nothing else")
			if got := call(api.repo+"/issues", "") + call(api.repo+api.pulls, ownPull); got != "201403" {
				t.Errorf("read-only access gave %s", got)
			}

			// The scope holds even where the policy allows the whole host.
			g.Feed("version: 1\nnetwork_policies: {all: {endpoints: [{host: git.example.test, port: "+forge.TLSPort+"}]}}", "alice", "policy set api+fix:agent").OK()
			g.Run("alice", "provider attach forge api+fix:agent --push --pull-requests").OK()
			agent("git push -q").OK()
			for _, push := range []string{"HEAD:main", "HEAD:fix2", "HEAD:refs/tags/v1", ":fix", "HEAD~:refs/heads/fix/../main HEAD:main", "+HEAD~:fix HEAD:main"} {
				if r := agent("git push origin " + push); r.Status == 0 || !strings.Contains(r.Stderr, "only push to the branch fix") && !strings.Contains(push, "..") {
					t.Errorf("git push %s: %d, %s", push, r.Status, r.Stderr)
				}
			}
			agent("git push -o merge_request.auto_merge origin +HEAD~:fix").Fails(1, "push options")
			agent("git ls-remote " + url + "/acme/api-secrets.git").Fails(128)
			agent("git ls-remote https://x:" + api.token + "@" + url[len("https://"):] + "/acme/api-secrets.git").Fails(128)
			if refs := rig.Sh(t, path, "git for-each-ref --format='%(refname:short) %(subject)'; git rev-list --count fix; git rev-list --count main"); refs != "fix change\nmain change\n2\n1" {
				t.Errorf("the forge has:\n%s", refs)
			}
			for want, calls := range map[string][][2]string{
				"201": {{api.repo + api.pulls, ownPull}},
				"403": {
					{api.repo + api.pulls, `{"` + api.source + `": "main"}`}, {api.repo + api.pulls, `{"title": "t"}`}, {api.repo + api.pulls, ownPull[:len(ownPull)-1] + `, "head_repo": "x"}`},
					{api.repo + api.pulls + "/1/merge", "{}"}, {api.repo + "/hooks", ""}, {api.other + "/issues", ""}, {api.repo + "/issues/../../api-secrets/issues", ""}, {"/api/graphql", "{}"},
				},
			} {
				for _, c := range calls {
					if got := call(c[0], c[1]); got != want {
						t.Errorf("%v gave %s", c, got)
					}
				}
			}

			g.Run("alice", "agent run api+fix --issue https://other.example.test"+api.issue).Fails(1, "on the same host as the workspace's repo")
			g.Run("alice", "agent run api+fix --issue "+url+api.issue).OK()
			g.Run("alice", "agent logs api+fix -f").Prints("Resolve the issue " + url + api.issue + ": Login is broken\n\nIt's the cookie.")
		})
	}
}
