package gate

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/store"
)

// swapped sends a request that is written as "/target", "Header: value", "basic user:password" or "content/type body".
// $K and $ID stand for placeholders. It returns the same text as the server would get it, with $K and $ID for placeholders that are left.
func swapped(t *testing.T, kind, sent string, places ...string) (string, error) {
	p := must(provider.Describe(store.Provider{Owner: "alice", Name: "svc", Type: kind, Endpoints: []string{"api.example"}, Places: places}))
	p.Values = map[string]string{"K": "12:se/cr+et", "ID": "the-id"}
	a := &access.Access{Providers: []*provider.Provider{&p}, Credentials: p.Credentials(must(keys.LoadRing(t.TempDir())), store.Scope{})}
	var to, from []string
	for _, c := range a.Credentials {
		to, from = append(to, "$"+c.Variable, c.Placeholder), append(from, c.Placeholder, "$"+c.Variable)
	}
	head, rest, _ := strings.Cut(strings.NewReplacer(to...).Replace(sent), " ")
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(rest))
	var read func() string
	switch name, isHeader := strings.CutSuffix(head, ":"); {
	case head[0] == '/':
		r = httptest.NewRequest(http.MethodGet, head, nil)
		read = r.URL.RequestURI
	case isHeader:
		r.Header.Set(name, rest)
		read = func() string { return head + " " + r.Header.Get(name) }
	case head == "basic":
		r.Header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(rest)))
		read = func() string {
			return "basic " + string(must(base64.StdEncoding.DecodeString(r.Header.Get("Authorization")[6:])))
		}
	default:
		r.Header.Set("Content-Type", head)
		read = func() string { return head + " " + string(must(io.ReadAll(io.LimitReader(r.Body, r.ContentLength)))) }
	}
	swap := substitution{access: a, origin: p.Endpoints[0].Origin, request: *describe(r), login: func(user string) string { return "ssh " + user + "@gw" }}
	err := swap.apply(r)
	return strings.NewReplacer(from...).Replace(read()), err
}

// withValues is sent with each placeholder swapped.
func withValues(sent string) string {
	if path, query, ok := strings.Cut(sent, "?"); ok {
		return path + "?" + strings.NewReplacer("$K", "12%3Ase%2Fcr%2Bet", "$ID", "the-id").Replace(query)
	}
	return strings.NewReplacer("$K", "12:se/cr+et", "$ID", "the-id").Replace(sent)
}

func TestAValueGoesWhereACredentialGoes(t *testing.T) {
	usual := []string{
		"Authorization: Bearer $K", "Authorization: Token token=$K", "Authorization: Basic $K", "Cookie: theme=dark; session=$K", "Cookie: auth_token=$K",
		"basic me:$K", "basic $K:", "basic $K:X", "basic $K:x-oauth-basic", "basic $ID:$K", "basic $K",
		"Sec-WebSocket-Protocol: realtime, openai-insecure-api-key.$K", "Sec-WebSocket-Protocol: token, $K", "/v1?a=%zz&client_id=$ID&client_secret=$K",
	}
	for name := range strings.FieldsSeq(`X-Api-Key Api-Key apikey X-Key X-Goog-Api-Key PRIVATE-TOKEN Job-Token Deploy-Token X-Auth-Token X-Vault-Token DD-API-KEY
		DD-APPLICATION-KEY Ocp-Apim-Subscription-Key xi-api-key X-Subscription-Token CF-Access-Client-Id CF-Access-Client-Secret X-Amz-Security-Token
		X-Shopify-Access-Token X-Postmark-Server-Token X-RapidAPI-Key Fastly-Key Circle-Token Helicone-Auth X-NuGet-ApiKey APCA-API-KEY-ID OpenAI-Organization X-Authorization`) {
		usual = append(usual, name+": $K")
	}
	for name := range strings.FieldsSeq("key api_key apiKey api-key access_token token auth appid subscription-key private_token oauth_token dd-api-key") {
		usual = append(usual, "/v1?a=1&"+name+"=$K&b=2")
	}
	for _, sent := range usual {
		if got, err := swapped(t, "generic", sent); err != nil || got != withValues(sent) {
			t.Errorf("%s became %s, %v", sent, got, err)
		}
	}
}

func TestAValueGoesElsewhereOnlyOnceDeclared(t *testing.T) {
	suggested := regexp.MustCompile(`ssh alice@gw provider update svc .*--credential-in '?([^' ]+)'?$`)
	for sent, want := range map[string]string{
		"/n?content=$K": "query:content", "/n?key=1&q=$K": "query:q", "/n?page_token=$K": "query:page_token", "/n?project_key=$K": "query:project_key",
		"/n?meta%5Btoken%5D=$K": "query:meta[token]", "/n?$K": "query:*", "/n?key=1;content=$K": "query:key", "/n?a$(id)=$K": "query:*",
		"User-Agent: $K": "header:user-agent", "X-Amz-Meta-Key: $K": "header:x-amz-meta-key", "X-Goog-Meta-Api-Key: $K": "header:x-goog-meta-api-key",
		"Idempotency-Key: $K": "header:idempotency-key", "X-Request-Id: $K": "header:x-request-id", "Content-Type: a/$K": "header:content-type",
		"Sec-WebSocket-Key: $K": "header:sec-websocket-key", "Upstash-Forward-Authorization: $K": "header:upstash-forward-authorization",
		"Cookie: note=$K": "cookie:note", `Cookie: note="a; token=$K; b"`: "cookie:token", "Cookie: token=a note=$K": "cookie:token", "Cookie: $K": "header:cookie",
		"basic $K:a-password": "header:authorization", "basic $K:$K": "header:authorization",
		"/bot$K/getMe": "path:/bot", "/files/$K": "path:/files/",
	} {
		_, err := swapped(t, "generic", sent)
		if found := suggested.FindStringSubmatch(fmt.Sprint(err)); found == nil || found[1] != want {
			t.Errorf("%s got %v; want a refusal that names %s", sent, err, want)
		} else if got, err := swapped(t, "generic", sent, want); err != nil || got != withValues(sent) {
			t.Errorf("with %s, %s became %s, %v", want, sent, got, err)
		}
	}
}

func TestADeclaredPlaceOpensNoOther(t *testing.T) {
	const form = "application/x-www-form-urlencoded "
	places := []string{"path:/bot", "path:/hooks/", "path:/hooks/*/", "query:sig", "body:secret"}
	for sent, want := range map[string]string{
		"/hooks/$ID/$K":                    "/hooks/the-id/12:se/cr+et",
		"/bot$K/send/$K":                   "refused",
		"/files/bot$K":                     "refused",
		"/bot$K/../files":                  "refused",
		"/?signature=$K":                   "refused",
		"Sig: $K":                          "refused",
		"Referer: https://a.example/?k=$K": "Referer: https://a.example/?k=$K",
		"text/plain secret=$K":             "text/plain secret=$K",
		form + "note=$K&secret=$K":         form + "note=$K&secret=12%3Ase%2Fcr%2Bet",
		form + "secret=a;note=$K":          form + "secret=a;note=$K",
		`application/json { "prompt": "$K",  "secret" : "$K" , "a": {"secret": "$K"}}`: `application/json { "prompt": "$K",  "secret" : "12:se/cr+et" , "a": {"secret": "$K"}}`,
		`application/json {"secret": "see $K"}`:                                        `application/json {"secret": "see $K"}`,
	} {
		got, err := swapped(t, "generic", sent, places...)
		if err != nil {
			got = "refused"
		}
		if got != want {
			t.Errorf("%s became %s, %v", sent, got, err)
		}
	}
}

// GitLab takes a webhook's token and a variable's key from the query, and stores them.
func TestAForgeTakesOnlyItsOwnParameters(t *testing.T) {
	for name, want := range map[string]bool{"private_token": true, "access_token": true, "token": false, "key": false} {
		if _, err := swapped(t, "gitlab", "/api/v4/projects/1/hooks?"+name+"=$K"); (err == nil) != want {
			t.Errorf("%s got %v", name, err)
		}
	}
}

func TestAPlaceholderInABodyIsSentAndExplained(t *testing.T) {
	g := newTestGate(t, store.Provider{Type: "generic"})
	client := g.serve(versions[0], func(w http.ResponseWriter, r *http.Request) {
		content := must(io.ReadAll(r.Body))
		if r.Header.Get("Authorization") != "Bearer "+testValue {
			w.WriteHeader(http.StatusUnauthorized)
		}
		_, _ = w.Write(content)
	})
	for authorization, notice := range map[string]bool{"Bearer " + g.placeholder: false, "": true} {
		r := must(http.NewRequest(http.MethodPost, g.url("http"), strings.NewReader("key="+g.placeholder)))
		r.Header.Set("Authorization", authorization)
		response, got := fetch(t, client, r)
		if got != "key="+g.placeholder || strings.Contains(response.Header.Get("Postern-Notice"), "--credential-in body:") != notice {
			t.Errorf("got %q with %v", got, response.Header)
		}
	}
	r := must(http.NewRequest(http.MethodTrace, g.url("http"), nil))
	r.Header.Set("Authorization", "Bearer "+g.placeholder)
	if response, _ := fetch(t, client, r); response.StatusCode != http.StatusForbidden {
		t.Errorf("TRACE got %s", response.Status)
	}
}

func TestAnEchoedGitCredentialStillAuthenticates(t *testing.T) {
	g := newTestGate(t, store.Provider{Type: "gitlab", GitUser: "gitlab+deploy-token-7"})
	client := g.serve(versions[1], func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user != "gitlab+deploy-token-7" || password != testValue {
			w.WriteHeader(http.StatusUnauthorized)
		}
		_, _ = io.WriteString(w, r.Header.Get("Authorization"))
	})
	_, echoed := fetch(t, client, must(http.NewRequest(http.MethodPost, g.url("https")+"/a/b.git/info/lfs/objects/batch", nil)))
	r := must(http.NewRequest(http.MethodGet, g.url("https")+"/a/b.git/gitlab-lfs/objects/1", nil))
	r.Header.Set("Authorization", echoed)
	if _, password, _ := r.BasicAuth(); password == testValue {
		t.Error("the sandbox got the value")
	}
	if response, _ := fetch(t, client, r); response.StatusCode != http.StatusOK {
		t.Errorf("%q got %s", echoed, response.Status)
	}
}
