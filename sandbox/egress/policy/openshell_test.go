package policy

import (
	"strings"
	"testing"
)

func TestOpenShellFilesLoadAndNameWhatHasNoEffect(t *testing.T) {
	const rule = "network_policies:\n  wiki:\n    name: Wiki\n    endpoints:\n      - {host: wiki.example, port: 443, protocol: rest, access: read-only}\n"
	for head, want := range map[string][]string{
		"version: 1\n": nil,
		"preset:\n  name: wiki\n  description: \"The team's wiki\"\n":                                     {"line 1: preset has no effect"},
		"version: 1\nlandlock:\n  compatibility: best_effort\nprocess:\n  run_as_user: 1500\n":            {"line 2: landlock has no effect", "line 4: process turns root off"},
		"version: 1\nlandlock: {compatibility: hard_requirement}\nprocess:\nnetwork_middlewares: {}\n":    {"landlock", "process", "line 4: network_middlewares has no effect"},
		"version: 1\nfilesystem_policy:\n  read_write: [/sandbox]\n  read_only: [/usr, /sandbox/.conf]\n": {`line 3: "/sandbox" has no effect`, "line 4"},
	} {
		p := mustParse(t, head+rule)
		if len(p.Warnings) != len(want) {
			t.Fatalf("%s: the warnings are %q", head, p.Warnings)
		}
		for i, warning := range p.Warnings {
			if !strings.Contains(warning, want[i]) {
				t.Errorf("got %q, want %q", warning, want[i])
			}
		}
		// An approval keeps the blocks.
		edited, _, err := Add(head+rule, Rule{Name: "n", Endpoints: []Endpoint{{Host: "h", Ports: []uint16{1}}}})
		if p.Mode = Enforce; err != nil || len(mustParse(t, edited).Warnings) != len(want) ||
			ask(p, "wiki.example", "", "GET /").Outcome != Allowed || ask(p, "wiki.example", "", "PUT /").Outcome != Denied {
			t.Errorf("%s: its rule does not apply, or an edit gave %v:\n%s", head, err, edited)
		}
	}
}

func TestEndpointFieldsWithLessEffectAreNamed(t *testing.T) {
	for fields, want := range map[string]string{
		"access: read-only, enforcement: audit":         "enforcement: audit has no effect",
		"allow_encoded_slash: true":                     "allow_encoded_slash has no effect",
		"request_body_credential_rewrite: true":         "request_body_credential_rewrite has no effect",
		"tls: terminate":                                "without HTTP rules",
		"deny_rules: [{method: GET, path: '/admin/*'}]": "does not deny the paths below",
		"rules: [{allow: {method: GET, path: /a/.+}}]":  "not read as a regular expression",
	} {
		if got := mustParse(t, withEndpoint(fields)).Warnings; len(got) != 1 || !strings.Contains(got[0], want) {
			t.Errorf("%s: got %q", fields, got)
		}
	}
	if v := ask(mustParse(t, withEndpoint("access: full, tls: skip")), "h.example", "", ""); v.Outcome != Allowed || v.Inspect {
		t.Errorf("tls: skip gives %+v", v)
	}
}

func TestWhatWouldAllowMoreIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"version: 1\nnetwork_middlewares:\n  scrub: {middleware: openshell/regex}": "line 2: Postern cannot run network_middlewares",
		"version: 1\nprocess: {seccomp: strict}":                                   `unknown field "seccomp"`,
		"landlock: {}":                                                             "version: 1",
		withEndpoint("protocol: graphql, access: read-only"):                       "cannot read graphql",
		withEndpoint("protocol: websocket, access: read-only"):                     "WebSocket's messages",
		withEndpoint("path: /v1/**, access: full"):                                 "would allow every path",
		withEndpoint("rules: [{allow: {method: GET, path: /a, query: {b: c}}}]"):   "cannot check query",
		withEndpoint("tls: skip, deny_rules: [{method: GET, path: /a}]"):           "would not hold",
		withEndpoint("protocol: tcp, access: read-only"):                           "would not hold",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestSyntaxErrorsGiveTheirOwnLine(t *testing.T) {
	const head = "version: 1\nnetwork_policies:\n  r:\n    endpoints:\n      - host: a.example\n"
	const tail = "\n  s:\n    endpoints: [{host: b, port: 1}]\n"
	for text, want := range map[string]string{
		head + "\tport: 443" + tail:                 "line 6: ",
		head + "\n\n    \tport: 443" + tail:         "line 8: ",
		head + "       port: 443" + tail:            "line 6: ",
		head + "        port: 1\n   x: 1" + tail:    "line 7: ",
		head + "        port 443" + tail:            "line 6: ",
		head + "        ports: [1, 2" + tail:        "line 6: ",
		head + "        access: \"full" + tail:      "line 6: ",
		head + "        port: *nowhere" + tail:      "line 6: ",
		head + "        port: 1\x1b" + tail:         "line 6: ",
		head + "        access: a: b" + tail:        "line 6: ",
		"\tversion: 1":                              "line 1: ",
		"version: 1\n\tmode: audit\n":               "line 2: ",
		"version: 1\nmode: audit\n- a\n# the end\n": "line 3: ",
	} {
		_, err := Parse(text)
		if err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "not tabs") != strings.Contains(text, "\t") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
