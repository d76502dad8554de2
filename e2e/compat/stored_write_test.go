package compat

import (
	"encoding/json"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// A century, so that the fixture's tokens outlast the test.
const storedTTL = "876000h"

// writeFixture uses a gateway as people would, and packs its data with what it answered.
func writeFixture(t *testing.T, archive string, use storage) {
	g := rig.New(t, "--max-token-ttl", storedTTL)
	save, _ := use(t, g)
	record := func(name, text string) { rig.Write(t, g.Path("recorded/"+name), text+"\n") }
	g.Start()
	storeAccounts(t, g)
	storeWorkspaces(g, record)
	storeEgress(t, g)
	record("test-only-api-token", g.Run("alice", "token create test-only --ttl "+storedTTL).OK())
	record("test-only-tunnel-token", g.Run("alice", "token create test-only --tunnel api --ttl "+storedTTL).OK())
	for _, workspace := range g.Workspaces("alice") {
		g.Run("alice", "workspace stop "+workspace.ID).OK()
	}
	g.Stop(syscall.SIGINT)

	// After a restart, the answers have only what was stored.
	g.Start()
	var answers []storedAnswer
	for _, line := range []string{
		"alice audit --kind login", "alice audit --kind change", "alice audit --kind egress", "alice audit --kind session",
		"alice whoami", "bob whoami", "alice user list", "bob key list", "alice repo list", "alice token list",
		"alice workspace list", "bob workspace list", "alice workspace environment api+fix~login", "alice port list api",
		"alice provider list", "bob provider list", "alice provider show tickets", "alice inference show", "alice inference usage",
		"alice policy show api", "alice policy history api", "alice policy history --global", "alice draft list", "alice draft history api",
		"alice settings list --workspace api", "alice settings list --global", "alice settings list", "alice snapshot list", "bob snapshot list",
	} {
		login, command, _ := strings.Cut(line, " ")
		answers = append(answers, storedAnswer{login, command, rig.JSON[json.RawMessage](g, login, command)})
	}
	record("answers.json", string(rig.Of(json.MarshalIndent(answers, "", "  ")).OK(t)))
	g.Stop(syscall.SIGINT)
	save()
	// Each gateway brings its own copy of the supervisor.
	rig.Sh(t, g.Dir, `cut -d' ' -f2,3 known_hosts | head -n 1 >recorded/host_key.pub; mkdir test-only-keys; mv alice alice.pub bob laptop lost test-only-keys
tar -czf `+archive+` --sort=name --numeric-owner --exclude=postern-supervisor data recorded test-only-keys`)
}

func storeAccounts(t *testing.T, g *rig.Gateway) {
	g.AddUser("bob")
	g.Feed(g.Key("laptop", "-t", "ecdsa")+g.Key("lost"), "bob", "key add").OK()
	g.Run("bob", "key remove --yes "+strings.Fields(rig.Sh(t, g.Dir, "ssh-keygen -lf lost.pub"))[1]).OK()
	for _, command := range []string{
		"repo add api " + storedRepo, "repo add unused git@git.example.test:team/unused.git",
		"settings set git_name Alice Liddell", "settings set git_email alice@example.test", "settings set max_pending_drafts 50 --global",
	} {
		g.Run("alice", command).OK()
	}
}

func storeWorkspaces(g *rig.Gateway, record func(name, text string)) {
	g.Run("alice+api", `echo .env >.gitignore; echo 'echo run' >run.sh; chmod 750 run.sh; touch -d @1500000000 run.sh; ln -s run.sh link; git add -A; git commit -qm 'never pushed'
echo 'uncommitted, naïve' >>README; echo ignored >.env; (umask 077; echo home >~/.private)`).OK()
	record("snapshot-files", g.Run("alice+api", storedFiles).OK())
	g.Run("alice+api+fix~login", `echo '{"remoteEnv": {"FROM_DEVCONTAINER": "kept"}}' >.devcontainer.json`).OK()
	g.Run("bob+api", `echo "bob's" >mine`).OK()
	for _, command := range []string{
		"snapshot create api before All tests pass", "snapshot share before bob", "workspace rebuild api+fix~login --yes",
		"settings set log_level warn --workspace api", "port share api 3000",
		"agent start api", `agent exec api -- echo "the agent's" >~/notes`, "agent stop api",
	} {
		g.Run("alice", command).OK()
	}
	record("files", g.Run("alice+api", "echo later | tee later >>~/.private; "+storedFiles).OK())
}

func storeEgress(t *testing.T, g *rig.Gateway) {
	g.Feed("TICKETS_KEY="+ticketsKey, "alice", "provider create tickets --type generic --endpoint "+storedEndpoint).OK()
	g.Feed("OPENAI_API_KEY="+modelKey, "alice", "provider create models --type openai --shared --endpoint "+storedEndpoint+"/v1").OK()
	g.Feed("version: 1\nmode: audit\n", "alice", "policy set --global").OK()
	g.Feed(ticketsPolicy, "alice", "policy set api").OK()
	for _, command := range []string{"policy unset --global", "provider attach tickets api", "inference set --provider models --model stored-model"} {
		g.Run("alice", command).OK()
	}
	g.Run("alice+api", `echo $TICKETS_KEY >~/placeholder; curl -fsS -d '{}' http://inference.local/v1/chat/completions
for host in other.example.test a.b.example.test example.test; do curl -s http://$host:`+worldPort+`; done`).OK()
	for host, verb := range map[string]string{"other.example.test": "approve", "a.b.example.test": "reject"} {
		type draft struct{ ID, Host string }
		all := rig.JSON[[]draft](g, "alice", "draft list api")
		i := slices.IndexFunc(all, func(d draft) bool { return d.Host == host })
		if i < 0 {
			t.Fatalf("there is no draft for %s among %v", host, all)
		}
		g.Run("alice", "draft "+verb+" "+all[i].ID).OK()
	}
}
