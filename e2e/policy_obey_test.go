package e2e

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestPolicyFromOpenShellApplies(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, rig.PublicIP, nil)
	g := rig.StartWithRepo(t)
	g.Run("alice", "workspace start api").OK()
	set := g.Feed(`version: 1
filesystem_policy: {include_workdir: true, read_only: [/usr, /lib, /etc, /app], read_write: [/sandbox, /tmp]}
landlock: {compatibility: best_effort}
network_policies:
  wiki:
    endpoints:
      - {host: www.example.test, port: `+up.Port+`, protocol: rest, enforcement: enforce, access: read-only, deny_rules: [{method: "*", path: /admin**}]}
      - {host: inference.local, port: 80, deny_rules: [{method: "*", path: /v1/models}]}
    binaries: [{path: /workspace/tool}]
`, "alice", "policy set api")
	if set.OK(); !strings.Contains(set.Stderr, "warning: line 3: landlock has no effect") || !strings.Contains(set.Stderr, "mode: enforce") {
		t.Errorf("policy set said %q", set.Stderr)
	}
	// The tool is a link to a shell, and both are upgraded while it runs.
	g.Feed(`get() { curl -s -o /dev/null -w '%{http_code} ' "$@"; }; site=http://www.example.test:`+up.Port+`
rm tool tool1; cp /bin/bash tool2; ln -s tool2 tool
get $site/a -H 'X-Original-URL: /admin'; get -d x $site/a; get $site/admin/users; get http://inference.local/v1/models`,
		"alice+api", "cp /bin/bash tool1; ln -s tool1 tool; ./tool -c 'curl -s -o /dev/null inference.local; . /dev/stdin'").Prints("200 403 403 403")
	if up.Saw("admin") {
		t.Errorf("the server saw:\n%s", &up.Requests)
	}
}

func TestPolicyRefusedProposalsFail(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--egress", "enforce")
	propose := func(args string) rig.Result { return g.Run("alice+api", "postern-supervisor propose "+args) }
	propose("db.example.test 5432").OK()
	propose("db.example.test 0").Fails(1, "not a valid destination")
	propose("db.example.test 1 $'/bin/a\\nb'").Fails(1, "not a valid path")
	g.Run("alice", "settings set max_pending_drafts 1 --workspace api").OK()
	propose("db.example.test 1").Fails(1, "too many drafts")
	g.Run("alice", "draft reject "+drafts(g, "alice")[0].ID).OK()
	propose("db.example.test 5432").Fails(1, "was rejected")
}

func TestPolicyGlobalAsksOnATerminal(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	for _, c := range []struct{ command, typed, answer, want string }{
		{"policy set --global", "version: 1\r\x04", "n", "nothing was changed"},
		{"policy set --global", "version: 1\r\x04", "y", "at version 1"},
		{"policy unset --global", "", "n", "nothing was changed"},
		{"policy rollback --global 1", "", "y", "at version 2"},
	} {
		terminal := g.Open("alice", c.command, "-tt")
		terminal.Type(c.typed)
		terminal.Expect("all users").Type(c.answer + "\r")
		terminal.Expect(c.want).Wait()
	}
	// A script has no one to ask, with a terminal or without.
	g.Feed("version: 1 # script\n", "alice", "policy set --global", "-tt").OK()
	g.Run("alice", "policy unset --global").Prints("The policy is unset, as of version 4.")
}
