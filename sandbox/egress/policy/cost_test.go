package policy

import (
	"fmt"
	"strings"
	"testing"
)

func TestSmallPoliciesCannotGrowLarge(t *testing.T) {
	long := strings.Repeat("a", 4000)
	var distinct strings.Builder
	for i := range 30 {
		fmt.Fprint(&distinct, ", /", long, i)
	}
	for name, c := range map[string]struct{ text, want string }{
		"paths":    {"filesystem_policy: {read_only: [/usr, &a /" + long + strings.Repeat(",*a", 1000) + "]}", "aliases are expanded"},
		"patterns": {"network_policies: {r: {endpoints: [{host: h, port: 1, deny_rules: [&a {method: GET, path: /" + long + "}" + strings.Repeat(",*a", 1000) + "]}]}}", "aliases are expanded"},
		"no alias": {"filesystem_policy: {read_only: [/usr" + distinct.String() + "]}", "no program could start"},
		"escapes":  {"filesystem_policy: {read_only: [/usr" + strings.ReplaceAll(distinct.String()[:25_000], "a", "<") + "]}", "no program could start"},
	} {
		text := "version: 1\n" + c.text
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v", name, err)
		}
		stored, err := Load(text)
		if err != nil || name == "paths" && len(stored.Filesystem.ReadOnly) != 2 {
			t.Errorf("%s, once stored: %v", name, err)
		}
		if edited, _, _ := Add(text, Rule{Name: "n", Endpoints: []Endpoint{{Host: "h", Ports: []uint16{1}}}}); len(edited) > MaxSize {
			t.Errorf("%s: an edit made %d bytes of it", name, len(edited))
		}
	}
	if _, err := Parse("version: 1\nnetwork_middlewares: &a {m: *a}"); err == nil || !strings.Contains(err.Error(), "aliases are expanded") {
		t.Errorf("a cycle: %v", err)
	}
}

func TestADecisionThatCostsTooMuchIsADenial(t *testing.T) {
	pattern := "{method: GET, path: '/**/*" + strings.Repeat("a", 2000) + "b'}"
	for _, rules := range []string{"deny_rules: [" + pattern + "]", "rules: [{allow: " + pattern + "}]"} {
		p := mustParse(t, withEndpoint(rules))
		p.Mode = Audit
		if v := ask(p, "h.example", "", "GET /"+strings.Repeat("a", 200_000)); v.Outcome != Denied || !strings.Contains(v.Reason, "too much work") {
			t.Errorf("got %+v", v)
		}
	}
}

// manyRules is far more than people write for one host.
func manyRules() string {
	var allow, deny strings.Builder
	for i := range 1000 {
		fmt.Fprintf(&allow, "{allow: {method: GET, path: '/v2/*/area%d/**'}},", i)
		fmt.Fprintf(&deny, "{method: '*', path: '/v2/*/Secret%d**'},", i)
	}
	return withEndpoint("rules: [" + allow.String() + "], deny_rules: [" + deny.String() + "]")
}

func TestLargePoliciesAndOddPathsStayWithinTheBound(t *testing.T) {
	p := mustParse(t, manyRules())
	for _, path := range []string{"/v2/@Scope%2Fname/area999/a%20b;v=1/", "/v2/x/area999/https%253A%252F%252Fa.example%252FB%253Fc%253Bd", "/v2/x/area999/" + strings.Repeat("a", 4000)} {
		if v := ask(p, "h.example", "", "GET "+path); strings.Contains(v.Reason, "too much work") {
			t.Errorf("%.80s: %s", path, v.Reason)
		}
	}
}

func BenchmarkDecide(b *testing.B) {
	for name, text := range map[string]string{"one rule": withEndpoint("deny_rules: [{method: '*', path: /admin/**}]"), "2000 rules": manyRules()} {
		p, _ := Parse(text)
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				ask(p, "h.example", "", "GET /v2/x/area999/items")
			}
		})
	}
}
