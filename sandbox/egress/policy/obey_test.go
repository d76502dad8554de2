package policy

import (
	"fmt"
	"strings"
	"testing"
)

// ask decides on "METHOD PATH" to a host's port 443.
func ask(p Policy, host, program, request string) Verdict {
	q := Query{To: Address{host, 443}, Binaries: strings.Fields(program)}
	if method, path, ok := strings.Cut(request, " "); ok {
		q.HTTP = &Request{Methods: []string{method}, Path: path}
	}
	return p.Decide(nil, q)
}

func withEndpoint(fields string) string {
	return "version: 1\nmode: enforce\nnetwork_policies: {r: {endpoints: [{host: h.example, port: 443, " + fields + "}]}}"
}

func TestDenyRulesAreObeyedAsTheyRead(t *testing.T) {
	for _, c := range []struct{ pattern, denied, allowed string }{
		{"/admin**", "/admin /admin/ /admin/users /administer/a/b /ADMIN;x/a", "/ /x/admin /admi"},
		{"/**.php", "/a.php /a/b/c.PHP /a.php. /a.php;x /a.php/", "/a.phps /a.php/b"},
		{"/a**z", "/az /a/z /ab/c/yz", "/a/y"},
		{"/a/***", "/a/b /a/b/c", "/b"},
		{"/admin/*", "/admin/x /admin/x/", "/admin/x/y"},
		{"/{admin,root}/**", "/admin/x /root", "/user"},
		{"/{a,b{c,d}}", "/a /bc /bd", "/b"},
		{"/users/{id}/keys", "/users/7/keys", "/users/7/8/keys /users/keys"},
		{"/users/:id/keys", "/users/7/keys", "/users/7"},
		{"/v[!1]/x", "/v2/x", "/v1/x"},
		{"/a/[^/]*/b", "/a/x/b", "/a/x/y/b"},
		{"/[^A-Z]x", "/ax", "/abx"},
		{"/Admin", "/admin /aDMIN/ //admin /admin%20 /admin%23x /admin%3Fx/y", "/admin/x"},
		{"/%41dmin", "/admin /Admin", "/dmin"},
		{"/a%5Bb%2A", "/a%5Bb* /a%255bb%2a", "/a%5Bbc"},
		{"/admin./", "/admin /admin./", "/admin/x"},
		{"//v2/./x/../admin", "/v2/admin", "/v2/x/admin"},
		{`/search\?q=x`, "/search", "/searches"},
		{"/café", "/caf%C3%A9 /CAF%C3%89 /cafe%CC%81", "/cafe"},
		{"/secret", "/%C5%BFecret /%25252573ecret", "/secrets"},
		// Each of these needs one habit of a server without another.
		{"/projects/*/hooks", "/projects/a%2Fb/hooks/ /projects/a%2Fb/hooks;x /projects/a%2Fb//Hooks /projects/a%5Cb/hooks/", "/projects/a/b/hooks"},
		{"/admin/users", "/admin;a%2Fb/users /admin%5Cusers", "/admin/a/users"},
		{"/files/*.key", "/files/a%3Bb.key/ /files/a%3Fb.key/", "/files/a.keys"},
	} {
		p := mustParse(t, withEndpoint(fmt.Sprintf("deny_rules: [{method: get, path: '%s'}]", c.pattern)))
		for paths, want := range map[string]Outcome{c.denied: Denied, c.allowed: Allowed} {
			for path := range strings.FieldsSeq(paths) {
				if v := ask(p, "h.example", "", "GET "+path); v.Outcome != want {
					t.Errorf("deny %s: %s is %s: %s", c.pattern, path, v.Outcome, v.Reason)
				}
			}
		}
	}
}

func TestAllowRulesAreObeyedAsTheyRead(t *testing.T) {
	for _, c := range []struct{ pattern, allowed, denied string }{
		{"/v2**", "/v2 /v2/a/b /v2beta/a", "/V2 /x/v2"},
		{"/{a,b}/{id}", "/a/1 /b/2", "/c/1 /a/ /a/1/2 /a/1%2F2"},
		{"/{id}*", "/a", "/a/b"},
		{"/a%2A", "/a* /a%2a", "/ab"},
		{"/bot*/**", "/bot1:a/send", "/robot/send"},
		{Literal("/a*[b]{c,d}"), "/a*[b]{c,d}", "/axbc"},
	} {
		p := mustParse(t, withEndpoint(fmt.Sprintf("rules: [{allow: {method: GET, path: '%s'}}]", c.pattern)))
		for paths, want := range map[string]Outcome{c.denied: Denied, c.allowed: Allowed} {
			for path := range strings.FieldsSeq(paths) {
				if v := ask(p, "h.example", "", "GET "+path); v.Outcome != want {
					t.Errorf("allow %s: %s is %s", c.pattern, path, v.Outcome)
				}
			}
		}
	}
}

func TestDenyRulesHoldAgainstOtherRules(t *testing.T) {
	p := mustParse(t, `version: 1
mode: audit
network_policies:
  curl: {endpoints: [{host: h.example, port: 443, deny_rules: [{method: "*", path: /admin/**}]}], binaries: [{path: /bin/curl}]}
  full: {endpoints: [{host: h.example, port: 443, access: full}], binaries: [{path: /bin/curl}, {path: /bin/gh}]}
  draft: {endpoints: [{host: h.example, port: 443}], binaries: [{path: /bin/wget}]}
  everywhere: {endpoints: [{host: "*", port: 443, deny_rules: [{method: DELETE, path: "**"}]}]}
  addresses: {endpoints: [{host: "192.0.2.*", port: 443, deny_rules: [{method: PUT, path: /x}]}]}
  strict: {endpoints: [{host: strict.example, port: 443, access: read-only, enforcement: enforce}]}
`)
	for _, c := range []struct {
		host, program, request string
		want                   Outcome
	}{
		{"h.example", "/bin/curl", "GET /admin", Denied},
		{"h.example", "/bin/wget", "GET /admin", Denied},
		{"h.example", "/bin/node", "GET /admin", Denied},
		{"h.example", "", "GET /admin", Denied},
		{"h.example", "/bin/node", "GET /", Audited},
		{"h.example", "/bin/gh", "GET /admin", Allowed},
		{"h.example", "/bin/gh", "DELETE /x", Denied},
		{"a.b.example", "", "GET /", Audited},
		{"192.0.2.7", "", "GET /x", Allowed},
		{"192.0.2.7", "", "PUT /x", Denied},
		{"192.0.2.example", "", "GET /x", Audited},
		{"strict.example", "", "POST /", Denied},
	} {
		if v := ask(p, c.host, c.program, c.request); v.Outcome != c.want || !ask(p, c.host, c.program, "").Inspect {
			t.Errorf("%+v: got %+v, or the connection is not inspected", c, v)
		}
	}
	granted := Query{To: Address{"h.example", 443}, HTTP: &Request{Methods: []string{"GET"}, Path: "/admin"}}
	if v := p.Decide([]Grant{{To: granted.To}}, granted); !v.Forbidden || v.Outcome != Denied {
		t.Errorf("with a grant: %+v", v)
	}
}

func TestWhatCannotBeObeyedIsRefusedButStillLoads(t *testing.T) {
	for text, want := range map[string]string{
		withEndpoint("deny_rules: [{method: GET, path: '/(admin|root)/x'}]"):                       "regular expression",
		withEndpoint("deny_rules: [{method: GET, path: '/admin/.+'}]"):                             "regular expression",
		withEndpoint("deny_rules: [{method: GET, path: '/admin/x$'}]"):                             "regular expression",
		withEndpoint("deny_rules: [{method: GET, path: '/a" + strings.Repeat("{a,b}", 40) + "'}]"): "too many alternatives",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", text, err)
		}
		p, err := Load(text)
		if v := ask(p, "h.example", "", "GET /admin/x"); err != nil || v.Outcome != Denied {
			t.Errorf("%s, once stored: %v, %+v", text, err, v)
		}
	}
}

func TestAReadOnlyPathThatStaysWritableIsNamed(t *testing.T) {
	for paths, want := range map[string]int{
		"read_write: [/workspace/], read_only: [/usr, /workspace/.git]": 1,
		"include_workdir: true, read_only: [/workspace]":                1,
		"read_write: ['~'], read_only: [~/.ssh]":                        1,
		"read_write: [/workspace/out], read_only: [/, /workspace]":      0,
	} {
		if got := mustParse(t, "version: 1\nfilesystem_policy: {"+paths+"}").Warnings; strings.Count(fmt.Sprint(got), "stays writable") != want {
			t.Errorf("%s: got %q", paths, got)
		}
	}
}

func TestARuleSurvivesItsProgramsUpgrade(t *testing.T) {
	for _, c := range []struct{ before, after, other string }{
		{"/usr/bin/curl", "/usr/bin/curl (deleted)", "/usr/bin/curl2"},
		{"/usr/bin/python3.11", "/usr/bin/python3.12", "/usr/bin/pythonx"},
		{"/usr/bin/x86_64-linux-gnu-gcc-12", "/usr/bin/x86_64-linux-gnu-gcc-14", "/usr/bin/x86_65-linux-gnu-gcc-12"},
		{"/usr/lib/postgresql/15/bin/psql", "/usr/lib/postgresql/16/bin/psql", "/usr/lib/postgresql/15/bin/pg_dump"},
		{"/opt/jdk-17.0.9+9/bin/java", "/opt/jdk-21.0.1+12/bin/java", "/opt/jdk-17/x/bin/java"},
		{"/home/u-1/.nvm/versions/node/v20.11.0/bin/node", "/home/u-1/.nvm/versions/node/v22.1.0/bin/node", "/home/u-2/.nvm/versions/node/v20.11.0/bin/node"},
		{"/opt/Stable-" + strings.Repeat("a1", 20) + "/node", "/opt/Stable-" + strings.Repeat("2b", 20) + "/node", "/opt/Stable-a/b/node"},
		{"/nix/store/" + strings.Repeat("z1", 16) + "-curl-8.4.0/bin/curl", "/nix/store/" + strings.Repeat("2y", 16) + "-curl-8.5.0/bin/curl", "/nix/store/x-wget-1.2/bin/curl"},
		{"/usr/bin/s3cmd", "/usr/bin/s3cmd", "/usr/bin/s4cmd"},
	} {
		pattern := AnyVersion(c.before)
		p := Policy{Mode: Enforce, Rules: []Rule{{Endpoints: []Endpoint{{Host: "h", Ports: []uint16{443}}}, Binaries: []Binary{{pattern}}}}}
		for program, want := range map[string]Outcome{c.before: Allowed, c.after: Allowed, c.other: Denied} {
			if v := p.Decide(nil, Query{To: Address{"h", 443}, Binaries: []string{program}}); v.Outcome != want {
				t.Errorf("%s for %s: %s", pattern, program, v.Outcome)
			}
		}
	}
}
