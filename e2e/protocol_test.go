package e2e

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// Git sends a fetch of more than 1 KiB in gzip, and a push of more than http.postBuffer in chunks, after a probe.
const gitCommands = `set -e; origin=$(git remote get-url origin)
for version in 0 2; do
  git -c protocol.version=$version clone -q --depth 1 --no-single-branch -b fix $origin /tmp/v$version
  GIT_TRACE_CURL=/tmp/trace git -c protocol.version=$version -C /tmp/v$version fetch -q --deepen 1
done
cd /tmp/v0; head -c 200000 /dev/urandom >big; ` + rig.Commit + `
GIT_TRACE_CURL=/tmp/trace GIT_TRACE_CURL_NO_DATA=1 git -c http.version=HTTP/1.1 -c http.postBuffer=70000 push -q `

func TestRepoGitProtocol(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	const history = `git init -q --object-format=sha256 -b fix work; cd work
for i in $(seq 24); do git checkout -q -B b$i; echo $i >file; ` + rig.Commit + `; done
git checkout -q --orphan fix; for i in 1 2 3; do echo $i >file; ` + rig.Commit + `; done
for name in path forge; do git clone -q --bare . ../$name.git; git -C ../$name.git config http.receivepack true; git -C ../$name.git config receive.advertisePushOptions true; done
printf '#!/bin/sh\necho $GIT_PUSH_OPTION_0 >option\n' >../path.git/hooks/post-receive; chmod +x ../path.git/hooks/post-receive`
	rig.Sh(t, root, history)
	forge, url := privateForge(t, root)
	g := rig.Start(t, "--upstream-ca", forge.CAFile, "--repo", "forge="+url+"/forge.git", "--agent-command", "cat")
	const seen = `; grep -aoiE 'Send header: (content-encoding: gzip|transfer-encoding: chunked)' /tmp/trace | tr A-Z a-z | sort -u; git rev-parse --show-object-format --is-shallow-repository`
	const all = "send header: content-encoding: gzip\nsend header: transfer-encoding: chunked\nsha256\ntrue"

	g.Run("alice", "repo add path "+root+"/path.git --writable").OK()
	g.Run("alice+path", gitCommands+"-o hello"+seen).Prints(all)

	// Here the gate reads each request, to hold it to the scope.
	g.Feed("GITHUB_TOKEN="+secret, "alice", "provider create forge --auto-attach --type github --endpoint "+url).OK()
	g.Run("alice", "agent start forge").OK()
	g.Run("alice", "provider attach forge forge:agent --push").OK()
	g.Run("alice", "agent exec forge -- "+gitCommands+seen).Prints(all)
	g.Run("alice", "agent exec forge -- cd /tmp/v0; git -c http.postBuffer=70000 push origin HEAD:b1 --force").Fails(1, "only push to the branch fix")

	if got := rig.Sh(t, root, "cat path.git/option; for name in path forge; do git -C $name.git cat-file -s fix:big; done"); got != "hello\n200000\n200000" {
		t.Errorf("the repos have %q", got)
	}
}

func TestAgentForgeRepliesStayInScope(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	rig.NewRepo(t, root, "acme/my.api.git", "main", "")
	backend := rig.GitBackend(t, root)
	forge := rig.NewUpstream(t, rig.PublicIP, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/api/v4/projects/acme/my.api":
			_, _ = io.WriteString(w, `{"id": 7, "runners_token": "for maintainers"}`)
		case "/api/v3/repos/acme/my.api/issues":
			w.Header().Set("Link", `<https://`+r.Host+`/api/v3/repositories/7/issues?page=2>; rel="next"`)
			_, _ = io.WriteString(w, r.URL.RawQuery)
		default:
			backend.ServeHTTP(w, r)
		}
	}))
	url := "https://git.example.test:" + forge.TLSPort
	g := rig.Start(t, "--upstream-ca", forge.CAFile, "--repo", "api="+url+"/acme/my.api.git", "--agent-command", "cat")
	g.Run("alice", "agent start api").OK()
	for _, kind := range []string{"github", "gitlab"} {
		g.Feed(strings.ToUpper(kind)+"_TOKEN="+secret, "alice", "provider create --type "+kind+" --endpoint "+url).OK()
		g.Run("alice", "provider attach "+kind+" api:agent").OK()
	}
	inAgent(g, `curl -s -H "Private-Token: $GITLAB_TOKEN" `+url+"/api/v4/projects/acme%2Fmy%2Eapi").Prints(`{"id":7}`)
	inAgent(g, `curl -s "$(curl -si `+url+`/api/v3/repos/acme/my.api/issues | grep -o 'https[^>]*')"`).Prints("page=2")
}

func TestProviderInferenceFollowsTheVendors(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, "127.0.0.1", nil)
	g := rig.StartWithRepo(t)
	const local, status = " http://inference.local", "/v1/status/123e4567-e89b-12d3-a456-426614174000"
	g.Run("alice+api", "curl -si -d {}"+local+"/v1/responses | grep -ic 'x-should-retry: false'").Prints("1")
	for kind, want := range map[string]string{"nvidia": "200", "openai": "404"} {
		g.Feed(strings.ToUpper(kind)+"_API_KEY="+secret, "alice", "provider create --type "+kind+" --endpoint http://127.0.0.1:"+up.Port).OK()
		g.Run("alice", "inference set --model ours --provider "+kind).OK()
		g.Run("alice+api", "curl -s -d {}"+local+"/v1/responses/compact"+local+"/v1/responses/input_tokens; curl -so /dev/null -w %{http_code}"+local+status).
			Prints("ok /v1/responses/compact\nok /v1/responses/input_tokens\n" + want)
	}
}
