package e2e

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

type draft struct {
	ID, Host, Binary, Status, Allows string
	Port, Count                      int
}

func drafts(g *rig.Gateway, user string) []draft { return rig.JSON[[]draft](g, user, "draft list api") }

var approveCommand = regexp.MustCompile(`ssh -p 2222 \w+@\S+ draft approve (\S+)`)

// denied requires a 403 for url, and returns the id in the command that it names.
func denied(t *testing.T, g *rig.Gateway, login, url string) (id string) {
	t.Helper()
	body := g.Run(login, "curl -s --noproxy '' -w '%{http_code}' "+url).OK()
	found := approveCommand.FindStringSubmatch(body)
	if found == nil || !strings.HasSuffix(body, "403") {
		t.Fatalf("%s gave %q", url, body)
	}
	return found[1]
}

func TestPolicyDraftIsApprovedAndRevoked(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	rig.NewRepo(t, root, "lib.git", "main", "")
	web, forge := rig.NewUpstream(t, rig.PublicIP, nil), rig.NewUpstream(t, rig.PublicIP, rig.GitBackend(t, root))
	g := rig.StartWithRepo(t, "--egress", "enforce", "--upstream-ca", forge.CAFile)
	g.AddUser("bob")
	page, clone := "http://www.example.test:"+web.Port+"/page", "rm -rf /tmp/lib; git clone -q https://git.example.test:"+forge.TLSPort+"/lib.git /tmp/lib && cat /tmp/lib/README"
	const mine = "version: 1 # mine\nnetwork_policies:\n  docs:\n    endpoints: [{host: docs.example.test, port: 443}]\n"
	g.Feed(mine, "bob", "policy set api").Fails(1, "you have no workspace")
	g.Run("bob+api", clone).Fails(128, "403")
	g.Feed(mine, "bob", "policy set api").OK()

	// The refusal's command works exactly as it is printed.
	refusal := g.Run("bob+api", "curl -s "+page+"; curl -s "+page).OK()
	all := drafts(g, "bob")
	slices.SortFunc(all, func(a, b draft) int { return strings.Compare(a.Host, b.Host) })
	if len(all) != 2 || !strings.Contains(all[0].Binary, "git-remote-http") || all[1].Binary != "/usr/bin/curl" || all[1].Count != 2 || all[1].Status != "pending" {
		t.Fatalf("the drafts are %+v", all)
	}
	if web.Saw("GET") || forge.Saw("GET") {
		t.Fatal("a denied request arrived")
	}
	rig.Sh(t, g.Dir, strings.Replace(approveCommand.FindString(refusal), "ssh ", "ssh -F ssh_config -i bob ", 1))
	g.Run("bob", "draft approve "+all[0].ID).OK()
	g.Run("bob+api", "curl -sS "+page+"; "+clone).Prints("ok /page\nlib.git")
	g.Run("bob+api", `python3 -c "import urllib.request as u; u.urlopen('`+page+`')"`).Fails(1, "403")

	for _, d := range all {
		g.Run("bob", "draft revoke "+d.ID).OK()
	}
	g.Run("bob", "policy show api").Prints(strings.TrimSpace(mine))
	g.Run("bob+api", clone).Fails(128, "403")
	if id := denied(t, g, "bob+api", page); rig.JSON[draft](g, "bob", "draft show "+id).Status != "rejected" {
		t.Error("a repeated denial reset the decision")
	}
	g.Run("bob", "draft approve "+all[1].ID).OK()
	g.Stop(syscall.SIGTERM)
	g.Start().Run("bob+api", "curl -sS "+page).Prints("ok /page")

	history, trail := g.Run("bob", "draft history api").OK(), g.Run("bob", "audit").OK()
	if !regexp.MustCompile(`(?s)propose.*approve +bob.*revoke +bob.*approve +bob`).MatchString(history) {
		t.Errorf("the history is:\n%s", history)
	}
	for _, want := range []string{`login +accepted +bob`, `session +end +bob`, `change +workspace create +bob`, `change +draft revoke +bob`, `egress +denied +bob.*www`, `egress +allowed +bob.*www`} {
		if !regexp.MustCompile(want).MatchString(trail) || strings.Contains(trail, "alice") {
			t.Errorf("bob's audit trail should have %q, and nothing of alice:\n%s", want, trail)
		}
	}
}

func TestPolicyAuditModeMakesDrafts(t *testing.T) {
	t.Parallel()
	web := rig.NewUpstream(t, rig.PublicIP, nil)
	g := rig.StartWithRepo(t)
	fetch := func(host string) rig.Result {
		return g.Run("alice+api", "curl -sS --proxytunnel http://"+host+".example.test:"+web.Port)
	}
	fetch("www").Prints("ok /")
	if listed := drafts(g, "alice"); len(listed) != 1 {
		t.Fatalf("the drafts are %v", listed)
	}
	// What came after the list is not approved with it.
	fetch("other").Prints("ok /")
	if out := g.Run("alice", "draft approve --all api").Fails(1).Stdout; !regexp.MustCompile(`person +pending +other\S+ .*had not seen`).MatchString(out) {
		t.Errorf("approve --all printed:\n%s", out)
	}
	g.Feed(g.Run("alice", "policy show api").OK()+"\nmode: enforce\n", "alice", "policy set api").OK()
	fetch("www").Prints("ok /")
	fetch("other").Fails(56, "403")
	g.Run("alice", "draft approve --all api").OK()
	fetch("other").Prints("ok /")
}

func TestPolicyWhoMayApprove(t *testing.T) {
	t.Parallel()
	web, intranet := rig.NewUpstream(t, rig.PublicIP, nil), rig.NewUpstream(t, "127.0.0.1", nil)
	g := rig.StartWithRepo(t, "--egress", "enforce")
	g.AddUser("bob")
	g.AddUser("eve")
	public := "http://www.example.test:" + web.Port

	for _, host := range []string{"127.0.0.1", rig.PrivateName} {
		url := "http://" + host + ":" + intranet.Port
		id := denied(t, g, "bob+api", url)
		g.Run("eve", "draft approve "+id).Fails(1, "you have no draft")
		g.Run("bob", "draft approve "+id).Fails(1, "only an admin")
		if host == rig.PrivateName { // its address was resolved only now
			g.Run("alice", "draft approve "+id).Fails(1, "changed since you saw it")
			g.Run("alice", "draft show "+id).OK()
		}
		g.Run("alice", "draft approve "+id).OK()
		g.Run("bob+api", "curl -sS --noproxy '' "+url).Prints("ok /")
	}

	// An owner may keep an admin's endpoints, but neither widen them nor leave enforce.
	current, workspace := g.Run("bob", "policy show api").OK()+"\n", g.Workspaces("bob")[0].ID
	g.Feed("# still mine\n"+current, "bob", "policy set api").OK()
	g.Feed(strings.ReplaceAll(current, intranet.Port, "22"), "bob", "policy set api").Fails(1, "only an admin")
	g.Feed(current+"mode: audit\n", "bob", "policy set api").Fails(1, "only an admin")
	g.Feed(current+"mode: audit\n", "alice", "policy set "+workspace).OK()
	g.Run("bob+api", "curl -sS "+public).Prints("ok /")
	g.Feed("version: 1\n", "bob", "policy set api").OK()
	g.Run("bob", "policy rollback api 4").Fails(1, "only an admin")

	// An admin approves what they saw, not what the owner has made of it since.
	id := denied(t, g, "bob+api", public)
	g.Run("alice", "settings set draft_approval admin --workspace "+workspace).OK()
	g.Run("alice", "draft show "+id).OK()
	g.Run("bob", "draft edit "+id+" --host '**.test' --any-binary").OK()
	for _, command := range []string{"draft approve " + id, "draft reject " + id, "policy unset api", "settings unset draft_approval --workspace api"} {
		g.Run("bob", command).Fails(1, "only an admin")
	}
	g.Feed("K=value\n", "bob", "provider create around --type generic --auto-attach --endpoint "+public).OK()
	g.Run("bob+api", "curl -s -o /dev/null -w '%{http_code}' "+public).Prints("403")
	g.Run("bob", "provider delete around --yes").OK()
	g.Run("alice", "draft approve "+id).Fails(1, "changed since you saw it")
	if seen := rig.JSON[draft](g, "alice", "draft show "+id); seen.Allows != "**.test:"+web.Port+" for any program" {
		t.Errorf("the admin is shown %q", seen.Allows)
	}
	g.Run("alice", "draft approve "+id).OK()
	g.Run("bob+api", "curl -sS "+public).Prints("ok /")

	pending := denied(t, g, "bob+api", "http://www.example.test:1")
	g.Feed("version: 1\n", "bob", "policy set --global").Fails(1, "only an admin")
	g.Feed("version: 1\n", "alice", "policy set --global").OK()
	g.Run("bob+api", "curl -s "+public+" | grep -o 'global policy'").Prints("global policy")
	g.Run("alice", "draft approve "+pending).Fails(1, "global policy")
	g.Run("alice", "draft revoke "+id).Fails(1, "global policy")
	g.Run("alice", "draft reject "+pending).OK()
	g.Run("alice", "policy unset --global").OK()
	g.Run("bob+api", "curl -sS "+public).Prints("ok /")
}

func TestPolicyDraftsAreLimitedAndOnlyProposed(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--egress", "enforce", "--public-address", "www.example.test:2222")
	g.Run("alice+api", "postern-supervisor propose db.example.test 5432 /usr/bin/psql | grep -c 'draft approve'").Prints("1")
	// The gateway's own SSH port gets no draft, and no rule opens it.
	g.Feed("version: 1\nnetwork_policies: {all: {endpoints: [{host: '*.example.test', port: 2222}]}}", "alice", "policy set api").OK()
	for _, host := range []string{"www", "other"} {
		g.Run("alice+api", "postern-supervisor connect "+host+".example.test 2222").Fails(1, "the gateway itself")
	}
	g.Run("alice", "settings set max_pending_drafts 5 --workspace api").OK()
	g.Run("alice+api", "curl -s 'http://host[1-30].example.test' | tail -1 | grep -o 'draft clear'").Prints("draft clear")
	if all := drafts(g, "alice"); len(all) != 5 || slices.ContainsFunc(all, func(d draft) bool { return d.Status != "pending" }) {
		t.Errorf("the drafts are %+v", all)
	}
	g.Run("alice", "draft clear api").Prints("Pending drafts dropped: 5.")
	denied(t, g, "alice+api", "http://host30.example.test")

	// A new workspace of the same name inherits nothing.
	g.Run("alice", "workspace delete api --yes").OK()
	g.Run("alice", "workspace start api").OK()
	for _, command := range []string{"draft list api", "policy history api"} {
		g.Run("alice", command+" --json").Prints("[]")
	}
}

func TestCLIKeepsConcurrentSettings(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice", "workspace start api").OK()
	var writers []*rig.Process
	for range 5 {
		for _, change := range []string{"log_level debug", "draft_approval admin", "inference_client_model YES", "max_pending_drafts 7"} {
			writers = append(writers, g.Open("alice", "settings set --workspace api "+change))
		}
	}
	for _, writer := range writers {
		writer.Wait().OK()
	}
	got := fmt.Sprint(rig.JSON[[]struct {
		Value    string
		Revision int
	}](g, "alice", "settings list --workspace api"))
	if got != "[{admin 20} {true 20} {debug 20} {7 20}]" {
		t.Errorf("the settings are %s", got)
	}
	// The supervisor was told of its new log level, and pushes what it logs.
	g.Run("alice+api", "true").OK()
	rig.Eventually(t, "a debug line is pushed", func() bool {
		return strings.Contains(g.Run("alice", "workspace logs api").OK(), "a session has opened")
	})
}
