package e2e

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// A secret is written in two halves, so that no command or file of the tests holds it whole.
const (
	secretHead, secretTail = "sk-proj-4f9Qz", "Lm+27/xWv81Kd"
	secret                 = secretHead + secretTail
)

// assertNowhere looks for the secret in all that a user, a sandbox or a reader of the gateway's disk can see.
func assertNowhere(t *testing.T, g *rig.Gateway, login, outputs string) {
	t.Helper()
	search := fmt.Sprintf(`(echo %s%s; echo %[2]s) >/tmp/pattern
grep -rlsaFf /tmp/pattern /workspace ~ /tmp /etc /run /.postern /proc/[0-9]*/environ /proc/[0-9]*/cmdline; true`, secretHead[8:], `"`+secretTail[:5]+`""`+secretTail[5:]+`"`)
	g.Run(login, search).Prints("/tmp/pattern")
	for _, command := range []string{"provider list", "provider list --json", "audit --limit 10000", "draft list", "inference show", "workspace logs api"} {
		outputs += g.Run("alice", command).OK()
	}
	if rig.OnKubernetes() {
		outputs += rig.Sh(t, "", "kubectl get pods,configmaps,events -A -o yaml; kubectl get secrets -A -o go-template='{{range .items}}{{range .data}}{{base64decode .}}{{end}}{{end}}'")
	}
	outputs += g.Log() + rig.Read(t, g.Data+"/postern.db")
	for _, form := range []string{secretTail, base64.StdEncoding.EncodeToString([]byte(secret))[12:24]} {
		if i := strings.Index(outputs, form); i >= 0 {
			t.Errorf("the secret got out: %q", outputs[max(0, i-200):i])
		}
	}
}

func TestProviderSecretReachesOnlyItsEndpoint(t *testing.T) {
	t.Parallel()
	// This server is careless: it echoes all that it gets, a byte at a time.
	vendor := rig.NewUpstream(t, rig.PublicIP, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Echo", r.Header.Get("Authorization"))
		for _, b := range fmt.Append(nil, r.URL.RawQuery, r.Header) {
			_, _ = w.Write([]byte{b})
			_ = http.NewResponseController(w).Flush()
		}
	}))
	g := rig.StartWithRepo(t, "--upstream-ca", vendor.CAFile)
	g.AddUser("bob")
	api := "https://api.example.test:" + vendor.TLSPort
	outputs := g.Feed("\ufeff# from the dashboard\r\nexport OPENAI_API_KEY=\""+secret+"\" # prod\r\n", "alice", "provider create --type openai --endpoint "+api).OK()
	g.Run("alice+api", "echo ${OPENAI_API_KEY-unset}").Prints("unset")
	g.Run("alice", "provider attach openai api").OK()
	placeholder := g.Run("alice+api", "echo $OPENAI_API_KEY").OK()
	if !regexp.MustCompile(`^sk-proj-postern[0-9a-f]{32}$`).MatchString(placeholder) {
		t.Fatalf("the placeholder is %q", placeholder)
	}

	outputs += g.Run("alice+api", `curl -sSi -H "Authorization: Bearer $OPENAI_API_KEY" `+api+`/bearer
curl -sSi -u me:$OPENAI_API_KEY `+api+`/basic
curl -sSi "`+api+`/query?a=1&key=$OPENAI_API_KEY" -d $OPENAI_API_KEY`).OK()
	for _, want := range []string{"Bearer " + secret, "Basic " + base64.StdEncoding.EncodeToString([]byte("me:"+secret)), "?a=1&key=sk-proj-4f9QzLm%2B27%2FxWv81Kd "} {
		if !vendor.Saw(want) {
			t.Errorf("the vendor never got %q:\n%s", want, &vendor.Requests)
		}
	}
	if !strings.Contains(outputs, "Bearer "+placeholder) || strings.Contains(outputs, "xWv81Kd") || strings.Contains(outputs, base64.StdEncoding.EncodeToString([]byte("me:"+secret))) {
		t.Errorf("the echo came back as:\n%s", outputs)
	}

	// Not to another host, not in the clear, not from another workspace, and not once it is detached.
	refused := func(login, url, want string) {
		t.Helper()
		got := g.Run(login, "curl -s -H 'X-Key: "+placeholder+"' "+url+"/LEAK").OK()
		if outputs += got; !strings.Contains(got, want) || vendor.Saw("LEAK") {
			t.Errorf("%s from %s gave %q", url, login, got)
		}
	}
	refused("alice+api", "http://other.example.test:"+vendor.Port, "only for the endpoints of the provider openai")
	refused("alice+api", "http://api.example.test:"+vendor.TLSPort, "only for the endpoints")
	g.Run("alice", "workspace start api+second").OK()
	g.Run("alice", "provider attach openai api+second").OK()
	refused("alice+api+second", api, "belongs to no attached provider")
	g.Run("bob", "provider show openai").Fails(1, "you have no provider")
	g.Run("alice", "provider update openai --expose").Fails(1, "never shown again")
	assertNowhere(t, g, "alice+api", outputs)

	// A rotation applies to the next request of a connection that is already open.
	client := g.Open("alice+api", `python3 -uc '
import http.client, os, sys
c = http.client.HTTPSConnection("127.0.0.1", 13128); c.set_tunnel("api.example.test", `+vendor.TLSPort+`)
for line in sys.stdin:
    c.request("GET", "/", headers={"X-Key": os.environ["OPENAI_API_KEY"]}); r = c.getresponse(); r.read(); print(line.strip(), r.status)'`)
	client.Type("first\n")
	client.Expect("first 200")
	g.Feed("OPENAI_API_KEY=sk-rotated-key\n", "alice", "provider update openai").OK()
	client.Type("second\n")
	client.Expect("second 200")
	g.Run("alice", "provider detach openai api").OK()
	client.Type("third\n")
	client.Expect("third 403")
	if !vendor.Saw("X-Key:[sk-rotated-key]") {
		t.Errorf("the vendor saw:\n%s", &vendor.Requests)
	}
}

func TestProviderValueCannotBeStoredOrMoved(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, rig.PublicIP, nil)
	url := "http://api.example.test:" + up.Port
	g := rig.StartWithRepo(t)
	g.Feed("BOT="+secret, "alice", "provider create chat --type generic --auto-attach --endpoint "+url).OK()
	call := "curl -s " + url + "/bot$BOT/getMe"
	refusals := g.Run("alice+api", "curl -s "+url+"/notes?content=$BOT; "+call).OK()
	g.Run("alice", "provider update chat --endpoint other.example.test").Fails(1, "give BOT")
	if !strings.Contains(refusals, "--credential-in query:content") || up.Saw(secretHead) {
		t.Fatalf("the sandbox got %q, and the server:\n%s", refusals, &up.Requests)
	}

	suggested := refusals[strings.LastIndex(refusals, "provider update"):]
	g.Run("alice", suggested).Fails(1, "give BOT")
	g.Feed("BOT="+secret, "alice", suggested).OK()
	if got := g.Run("alice+api", call).OK(); !up.Saw("/bot"+secret+"/getMe") || strings.Contains(got, secretTail) {
		t.Errorf("the sandbox got %q, and the server:\n%s", got, &up.Requests)
	}
}

func TestProviderAttachmentAndSharing(t *testing.T) {
	t.Parallel()
	local := rig.NewUpstream(t, "127.0.0.1", nil)
	url := "http://127.0.0.1:" + local.Port
	g := rig.StartWithRepo(t)
	g.AddUser("bob")
	g.Run("bob", "workspace start api").OK()
	create := func(user, values, args string) rig.Result {
		return g.Feed(values, user, "provider create --type generic --endpoint "+url+" "+args)
	}

	// A private endpoint counts only if an admin chose it.
	create("bob", "A=bobs-first\nB=two\n", "--expose").Says("can read its values").OK()
	create("bob", "A=bobs-second\nC=three\n", "--expose").Prints("Created generic-2, with A, C. Use it with `provider attach generic-2 W`.")
	create("bob", "A=x\n", "generic").Fails(1, "already exists")
	create("bob", "A=x\n", "--shared").Fails(1, "only an admin")
	g.Run("bob", "provider attach generic-2 api").OK()
	g.Run("bob", "provider attach generic api").Says("already sets A").OK()
	g.Run("bob+api", "echo $A $B $C; curl -s --noproxy '' -o /dev/null -w %{http_code} "+url).Prints("bobs-second two three\n403")

	create("alice", "TEAM=team-wide-key\n", "team --shared --auto-attach").OK()
	g.Run("bob+api", `curl -sS -H "X-Key: $TEAM" `+url).Prints("ok /")
	g.Run("bob+api+new", "echo ${TEAM:0:7}${A-}").Prints("postern")
	g.Feed("TEAM=x\n", "bob", "provider update team").Fails(1, "only an admin")
	g.Run("bob", "provider detach team api").OK()
	g.Run("bob+api", "echo ${TEAM-gone}").Prints("gone")
	if !local.Saw("X-Key:[team-wide-key]") {
		t.Errorf("the server saw:\n%s", &local.Requests)
	}

	// Neither a provider nor a user of the same name inherits anything.
	g.Run("bob", "provider delete generic-2 --yes").OK()
	create("bob", "C=again\n", "generic-2 --expose").OK()
	g.Run("bob+api", "echo $A ${C-gone}").Prints("bobs-first gone")
	g.Run("alice", "user remove bob --yes").OK()
	g.Feed(rig.Read(t, g.Path("bob.pub")), "alice", "user add bob").OK()
	g.Run("bob+api", "echo ${A-gone}").Prints("gone")
}

func TestProviderToolsTrustTheGate(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, rig.PublicIP, nil)
	g := rig.StartWithRepo(t, "--upstream-ca", up.CAFile)
	url := "https://api.example.test:" + up.TLSPort
	g.Feed("K=some-long-value\n", "alice", "provider create --type generic --auto-attach --endpoint "+url).OK()
	build := rig.GoBuild(g.Dir, "./testdata/goclient")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	rig.Run(t, build).OK()
	g.Feed(rig.Read(t, g.Path("goclient")), "alice+api", "cat >goclient; chmod +x goclient").OK()
	g.Run("alice+api", `curl -sS `+url+`/curl?key=$K; ./goclient `+url+`/go?key=$K
python3 -c "import urllib.request as u; print(u.urlopen('`+url+`/python?key=$K').read().decode().strip())"
node -e "require('http').request({host: '127.0.0.1', port: 13128, method: 'CONNECT', path: 'api.example.test:`+up.TLSPort+`'})
  .on('connect', (_, socket) => require('https').get('`+url+`/node?key=$K', {socket}, (r) => r.pipe(process.stdout).on('unpipe', () => socket.end()) && r.on('end', process.exit))).end()"`).
		Prints("ok /curl\nok /go\nok /python\nok /node")
	if n := strings.Count(up.Requests.String(), "?key=some-long-value"); n != 4 {
		t.Errorf("%d of 4 requests went through the gate's TLS:\n%s", n, &up.Requests)
	}
}

func TestProviderOpensAPrivateRepo(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	path, backend := rig.NewRepo(t, root, "acme/api.git", "trunk", ""), rig.GitBackend(t, root)
	forge := rig.NewUpstream(t, rig.PublicIP, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != secret {
			w.Header().Set("WWW-Authenticate", "Basic")
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		backend.ServeHTTP(w, r)
	}))
	url := "https://git.example.test:" + forge.TLSPort
	g := rig.Start(t, "--upstream-ca", forge.CAFile, "--repo", "api="+url+"/acme/api.git", "--egress", "enforce")
	g.Feed("GH_TOKEN="+secret, "alice", "provider create forge --type github --endpoint "+url).OK()
	outputs := g.Run("alice+api", "true").Fails(255, "needs a credential", "provider attach").Stderr

	outputs += g.Run("alice", "provider attach forge api").Says("Cloning").Stderr
	outputs += g.Run("alice+api", "head -c 3000000 /dev/urandom >big; "+rig.Commit+"; GIT_TRACE_CURL=1 GIT_TRACE_REDACT=0 GIT_TRACE_CURL_NO_DATA=1 git push; echo ${GITHUB_TOKEN:0:15}").Prints("sk-proj-postern").Stderr
	rig.Sh(t, path, "git cat-file -e trunk:big")

	g.Run("alice", "provider update forge --auto-attach").OK()
	g.Run("alice+api+fix", "ls").Prints("README\nbig")
	assertNowhere(t, g, "alice+api", outputs)
	g.Run("alice", "provider detach forge api").OK()
	g.Run("alice+api", "git fetch").Fails(128)
}
