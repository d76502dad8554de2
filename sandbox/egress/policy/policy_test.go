package policy

import (
	"flag"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func init() { _ = flag.Set("rapid.seed", "1") }

const example = `version: 1
mode: enforce
network_policies:
  tickets: &tickets # the team's tracker
    name: Tickets
    endpoints:
      - host: "*.Corp.example."
        port: 443
        allowed_ips: [10.8.0.0/24]
        protocol: rest
        tls: terminate
        enforcement: enforce
        access: read-only
        deny_rules: [{method: "*", path: "/v2/admin/**"}]
    binaries: [{path: /usr/bin/curl}, {path: "/opt/**"}]
  again: *tickets
  cdn:
    endpoints:
      - {host: "**.cdn.example", ports: [80, 443]}
      - {host: "[2001:DB8::1]", port: 5432, local_port: 5432}
      - {host: api.example, port: 443, rules: [{allow: {method: post, path: "/repos/*/issues"}}]}
      - {host: rw.example, port: 443, access: read-write}
filesystem_policy: {read_only: [/usr], read_write: [/tmp], include_workdir: true}
`

func mustParse(t *testing.T, text string) Policy {
	t.Helper()
	p, err := Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestDecide(t *testing.T) {
	p := mustParse(t, example)
	grants := []Grant{{To: Address{"git.example", 443}}, {To: Address{"repo.corp.example", 443}}}
	for _, c := range []struct {
		host, binary, request string
		enforce, audit        Outcome
	}{
		{"a.corp.example", "/usr/bin/curl", "GET /v2/x", Allowed, Allowed},
		{"a.corp.example", "/opt/a/b", "", Allowed, Allowed},
		{"a.corp.example", "/usr/bin/wget", "", Denied, Audited},
		{"a.corp.example", "", "", Denied, Audited},
		{"a.corp.example", "/usr/bin/curl", "POST /v2/x", Denied, Denied},
		{"a.corp.example", "/usr/bin/curl", "get /v2/x", Denied, Denied},
		{"a.corp.example", "/usr/bin/curl", "GET /v2/admin", Denied, Denied},
		{"a.corp.example", "/usr/bin/curl", "GET /v2/admin./x", Denied, Denied},
		{"a.corp.example", "/usr/bin/curl", "GET /v2/admin%3Fx", Denied, Denied},
		{"a.corp.example", "/usr/bin/curl", "GET /v2/administer", Allowed, Allowed},
		{"a.corp.example", "/usr/bin/curl", "GET /v2/x/%2e%2e;/admin", Denied, Denied},
		{"a.corp.example", "/usr/bin/curl", "GET /v2/a..b/.well-known", Allowed, Allowed},
		{"corp.example", "/usr/bin/curl", "", Denied, Audited},
		{"a.b.corp.example", "/usr/bin/curl", "", Denied, Audited},
		{"a.corp.example.evil", "/usr/bin/curl", "", Denied, Audited},
		{"a.b.cdn.example", "", "", Allowed, Allowed},
		{"cdn.example", "", "", Denied, Audited},
		{"evilcdn.example", "", "", Denied, Audited},
		{"api.example", "", "POST /repos/x/issues", Allowed, Allowed},
		{"api.example", "", "POST /repos/x/y/issues", Denied, Audited},
		{"api.example", "", "POST /repos/x%2Fhooks%2Fy/issues", Denied, Audited},
		{"api.example", "", "POST /repos//issues", Denied, Audited},
		{"rw.example", "", "PATCH /x", Allowed, Allowed},
		{"rw.example", "", "DELETE /x", Denied, Audited},
		{"rw.example", "", "get /x", Denied, Audited},
		{"git.example", "", "", Allowed, Allowed},
		{"repo.corp.example", "/usr/bin/curl", "POST /x", Allowed, Allowed},
		{"repo.corp.example", "/usr/bin/curl", "POST /v2/admin/x", Denied, Denied},
	} {
		q := Query{To: Address{c.host, 443}, Binaries: strings.Fields(c.binary)}
		if method, path, ok := strings.Cut(c.request, " "); ok {
			q.HTTP = &Request{Methods: []string{method}, Path: path}
		}
		for mode, want := range map[Mode]Outcome{Enforce: c.enforce, Audit: c.audit} {
			p.Mode = mode
			if v := p.Decide(grants, q); v.Outcome != want || v.Reason == "" && v.Rule != "" || want != Allowed && v.Reach.Ranges != nil {
				t.Errorf("%+v in %s: got %+v", c, mode, v)
			}
		}
	}
}

func TestMistakesGiveTheirLine(t *testing.T) {
	const head = "version: 1\nnetwork_policies:\n  r:\n    endpoints:\n      - host: a.example\n        port: 443\n        "
	for text, want := range map[string]string{
		"":                             "no YAML",
		"mode: audit":                  "line 1: the policy must start with",
		"version: 2":                   `line 1: version cannot be "2"`,
		"version: 1\nmode: Strict":     "line 2: mode cannot be",
		"version: 1\nversion: 1":       "line 2: \"version\" appears twice",
		"version: 1\nprocesses: {}":    "line 2: unknown field",
		"version: 1\n---\nmode: x":     "line 2: a second YAML document",
		"version: 1\nx:\n\ty: 1":       "not tabs",
		"version: 1 # caf\xe9":         "line 1 is not UTF-8",
		"version: 1\nmode:\u00a0audit": "line 2 has a Markdown fence or a no-break space",
		"version: 1\nfilesystem_policy: {read_only: [usr]}":                          "line 2: \"usr\" is not a path",
		"version: 1\nnetwork_policies: {r: {endpoints: [{host: *.a, port: 1}]}}":     "in quotes",
		"version: 1\nnetwork_policies: {r: {endpoints: [{host: 'a*.b', port: 1}]}}":  "is not a host",
		"version: 1\nnetwork_policies: {r: {endpoints: [{host: 'a:443', port: 1}]}}": "is not a host",
		"version: 1\nnetwork_policies: {r: {endpoints: [{host: a}]}}":                "needs a host and a port",
		head + "ports: [0]":                                  "line 7: \"0\" is not a port",
		head + "access: readonly":                            "line 7: access cannot be",
		head + "rules: []":                                   "line 7: rules is empty",
		head + "rules:":                                      "line 7: expected rules as a list",
		head + "allowed_ips: [10.0.0.0/33]":                  "line 7: \"10.0.0.0/33\" is not an address",
		head + "enforcement: never":                          "line 7: enforcement cannot be",
		head + "local_port: 13128":                           "is taken",
		head + "deny_rules: [{method: GOT, path: /}]":        "line 7: \"GOT\" is not an HTTP method",
		head + "deny_rules: [{method: GET, path: '/a?b=1'}]": "has a query",
		head + "deny_rules: [{path: /}]":                     "needs a method and a path",
		head + "access: full\n        rules: [{allow: {method: GET, path: /}}]": "both access and rules",
		head + "\n    binaries: []": "line 8: binaries is empty",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestAliasesCannotExplode(t *testing.T) {
	text := "version: 1\nnetwork_policies:\n  r: {endpoints: [&e {host: a, ports: [" + strings.Repeat("1,", 2000) + "1]}" + strings.Repeat(", *e", 2000) + "]}"
	if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), "too large") {
		t.Errorf("got %v", err)
	}
}

func TestRemoveUndoesAddAndNoMore(t *testing.T) {
	before := mustParse(t, example)
	rapid.Check(t, func(rt *rapid.T) {
		rule := Rule{
			Name:      rapid.SampledFrom([]string{"cdn", "tickets", "draft-1", "1e3"}).Draw(rt, "name"),
			Endpoints: []Endpoint{{Host: rapid.SampledFrom([]string{"**.cdn.example", "null", "::1", "1.5"}).Draw(rt, "host"), Ports: []uint16{80, 443}}},
			Binaries:  []Binary{{Literal("/" + rapid.StringMatching(`[a-z *?\[\]\\:#'"é]{1,8}`).Draw(rt, "binary"))}},
		}
		added, names, err := Add(example, rule)
		if err != nil {
			rt.Fatal(err)
		}
		if rule.Name = names[0]; !mustParse(t, added).Has(rule) {
			rt.Fatalf("Add gave:\n%s", added)
		}
		removed, err := Remove(added, rule)
		if err != nil || !reflect.DeepEqual(mustParse(t, removed), before) || !strings.Contains(removed, "# the team's tracker") {
			rt.Fatalf("Remove gave %v:\n%s", err, removed)
		}
	})
	left, err := Remove(example, Rule{Name: "cdn", Endpoints: before.Rules[2].Endpoints[:1]})
	if err != nil || !reflect.DeepEqual(mustParse(t, left).Rules[2].Endpoints, before.Rules[2].Endpoints[1:]) {
		t.Errorf("endpoints that were added by hand did not stay: %v\n%s", err, left)
	}
}

// However a denied path is spelled, it is denied.
func TestDenyRulesHoldAgainstSpellings(t *testing.T) {
	p := mustParse(t, example)
	rapid.Check(t, func(t *rapid.T) {
		pick := func(spellings ...string) string { return rapid.SampledFrom(spellings).Draw(t, "part") }
		slash := func() string { return pick("/", "//", "%2f", "%252F", `\`, "%5C", "/./", "/x/../", ";a=b/", "/%2e/") }
		path := "/" + pick("v2", "V2", "%762") + slash() + pick("admin", "Admin", "%61dmin", "%2561dmin") + pick("", slash(), slash()+"users")
		q := Query{To: Address{"a.corp.example", 443}, Binaries: []string{"/usr/bin/curl"}, HTTP: &Request{Methods: []string{"GET"}, Path: path}}
		if v := p.Decide(nil, q); v.Outcome != Denied {
			t.Fatalf("%s: %+v", path, v)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(example)
	f.Add("version: 1\nnetwork_policies: &a {r: *a}")
	f.Fuzz(func(t *testing.T, text string) {
		p, err := Parse(text)
		if err != nil {
			return
		}
		for _, rule := range p.Rules {
			body, _ := rule.YAML()
			if again, err := ParseRule(rule.Name, body); err != nil || !reflect.DeepEqual(again, rule) {
				t.Errorf("%+v reads back as %+v, %v", rule, again, err)
			}
		}
	})
}
