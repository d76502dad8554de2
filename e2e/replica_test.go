package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/store/storetest"
)

// onPostgres prepares a gateway with the repo api and a database of its own.
func onPostgres(t *testing.T, flags ...string) (*rig.Gateway, *storetest.Server) {
	t.Helper()
	database := storetest.NewServer(t, "127.0.0.1")
	g := rig.New(t, append(flags, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))...)
	g.Env = append(g.Env, "POSTERN_STORE="+database.URL)
	return g, database
}

// twoReplicas has logged in to the first, so that ssh holds the second to the same host key.
func twoReplicas(t *testing.T, flags ...string) (a, b *rig.Gateway) {
	t.Helper()
	a, _ = onPostgres(t, flags...)
	a.Start().AddUser("bob")
	return a, a.Replica().Start()
}

func sessionsIn(g *rig.Gateway) []session {
	return slices.DeleteFunc(rig.JSON[[]session](g, "alice", "session list"), func(s session) bool { return s.Workspace == "" })
}

func TestReplicasServeOneWorkspace(t *testing.T) {
	t.Parallel()
	a, b := twoReplicas(t)
	var logins []*rig.Process
	for _, g := range []*rig.Gateway{a, b, a, b, a, b} {
		logins = append(logins, g.Open("alice+api", "flock /tmp sh -c '"+identity+"'"))
	}
	first := logins[0].Wait().OK()
	for _, login := range logins {
		login.Wait().Prints(first)
	}
	if made := strings.Count(a.Log()+b.Log(), `"workspace ready"`); made != 1 {
		t.Errorf("the workspace was made %d times", made)
	}

	for _, pair := range [][2]*rig.Gateway{{a, b}, {b, a}} {
		owner, other := pair[0], pair[1]
		other.Run("alice", "workspace stop api").OK()
		watch := other.Open("alice", "workspace watch api").Expect("sleeping")
		here, there := owner.Hold("alice+api"), other.Hold("alice+api")
		watch.Expect("waking api+main").Expect("ready").Expect("settings applied")
		if shown := rig.JSON[struct{ Sessions int }](other, "alice", "workspace show api"); shown.Sessions != 2 {
			t.Errorf("the workspace has %d sessions", shown.Sessions)
		}
		other.Run("alice", "workspace stop api").OK()
		here.Wait().Fails(255, "alice stopped the workspace")
		there.Wait().Fails(255, "alice stopped the workspace")
		owner.Run("alice+api", "echo kept >>file").Says("waking").OK()
	}
	a.Run("alice+api", "cat file").Prints("kept\nkept")
	held, watch := a.Hold("alice+api"), b.Open("alice", "workspace watch api").Expect("ready")
	a.Run("alice", "workspace delete api --yes").OK()
	held.Wait().Fails(255, "deleted")
	watch.Wait().OK()
	b.Run("alice+api", "ls").Prints("README").Says("creating")
}

func TestReplicasShareChangesAndRevocations(t *testing.T) {
	t.Parallel()
	web := rig.NewUpstream(t, rig.PublicIP, nil)
	fetch := "curl -fsS -H \"X-Key: $KEY\" http://www.example.test:" + web.Port
	a, b := twoReplicas(t, "--egress", "enforce")

	// The first has the control link, and so the gate. Each change is made on the second, and holds once that has answered.
	a.Run("alice+api", fetch).Fails(22, "403")
	b.Run("alice", "draft approve --all api --yes").OK()
	b.Run("alice+api", fetch).Prints("ok /")
	b.Feed("KEY="+secret, "alice", "provider create --type generic --auto-attach --endpoint http://www.example.test:"+web.Port).OK()
	if b.Run("alice+api", fetch).OK(); !web.Saw(secret) {
		t.Errorf("the upstream saw %s", &web.Requests)
	}

	held := a.Hold("bob+api")
	rig.Eventually(t, "only bob's session is left", func() bool { return len(sessionsIn(b)) == 1 })
	id := sessionsIn(b)[0].ID
	b.AddUser("carol")
	b.Run("carol", "session kill "+id).Fails(1, "no session")
	if list := b.Run("carol", "session list").OK(); strings.Contains(list, id) {
		t.Errorf("carol sees\n%s", list)
	}
	b.Run("alice", "session kill "+id).OK()
	held.Wait().Fails(255, "alice ended this session")

	b.Feed(b.Key("spare"), "bob", "key add").OK()
	held, spare := a.Hold("bob+api"), a.Hold("bob+api", "-i", a.Path("spare"))
	b.Run("bob", "key remove "+strings.Fields(rig.Sh(t, a.Dir, "ssh-keygen -lf spare.pub"))[1]+" --yes").OK()
	spare.Wait().Fails(255, "was removed")
	held.Type("still here\n")
	held.Expect("still here")
	b.Run("alice", "user remove bob --yes").OK()
	held.Wait().Fails(255, "was removed")

	link := a.Run("alice", "port url").OK()
	newWebClient(t, b.HTTP).get(link).is(http.StatusOK, "Workspaces")
	for _, g := range []*rig.Gateway{a, b} {
		newWebClient(t, g.HTTP).get(link).is(http.StatusUnauthorized, "has been used")
	}
}

func TestReplicasCountEachOthersSessions(t *testing.T) {
	t.Parallel()
	a, b := twoReplicas(t, "--idle-timeout", "1s")
	own := a.Hold("alice+api")
	other := b.Hold("alice+api")
	rig.Check(t, own.Stdin.Close())
	own.Wait().OK()
	// Two workspaces fall asleep one after the other, so the owner has been idle for longer than that.
	for range 2 {
		a.Run("alice+api+other", "true").OK()
		a.AwaitPhase("api+other", "sleeping")
	}
	other.Type("still here\n")
	other.Expect("still here")
	rig.Check(t, other.Stdin.Close())
	b.AwaitPhase("api", "sleeping")
}

func TestReplicaReachesAgentAndPortsThatAnotherOwns(t *testing.T) {
	t.Parallel()
	a, _ := onPostgres(t, "--agent-command", "cat >>/workspace/asked")
	a.Flags = append(a.Flags, "--snapshot-dir", a.Path("archives"))
	a.Start().Run("alice+api", "python3 -m http.server 3000 >/dev/null 2>&1 & until curl -so /dev/null localhost:3000; do sleep 0.1; done").OK()
	b := a.Replica().Start()
	port := portsOf(b, "api")["3000"]
	if !port.Listening {
		t.Fatalf("the other replica lists %+v", port)
	}
	signedIn(t, b, "alice").get(port.URL+"/README").is(http.StatusOK, "api.git")

	b.Run("alice", "agent start api").OK()
	for i, g := range []*rig.Gateway{a, b} {
		g.Run("alice", fmt.Sprint("agent run api task", i)).OK()
		rig.Eventually(t, "the work is done", func() bool { return agentOf(a).State == "idle" && agentOf(b).State == "idle" })
	}
	if asked := inAgent(b, "cat asked").OK(); !strings.Contains(asked, "task0") || !strings.Contains(asked, "task1") {
		t.Errorf("the agent was asked %q", asked)
	}
	b.Run("alice", "agent stop api").OK()
	inAgent(a, "true").Fails(1, "agent start")

	var snapshots sync.WaitGroup
	for i, g := range []*rig.Gateway{a, b} {
		snapshots.Go(func() { g.Run("alice", fmt.Sprint("snapshot create api s", i)) })
	}
	snapshots.Wait()
	a.Run("alice", "snapshot restore s1 api+fork").OK()
	b.Run("alice+api+fork", "grep -c task1 asked").Prints("1")
	b.Run("alice", "snapshot delete s0 --yes").OK()
}

func TestReplicaWithOtherKeysOrDataIsRefused(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	a, _ := onPostgres(t)
	a.Start().Run("alice+api", "true").OK()
	b := a.Replica()
	rig.Sh(t, a.Dir, "mkdir master host; cp data/host_key master/; printf '%064d' 7 >master/master_key; cp data/master_key host/")
	for want, flags := range map[string][]string{"master key": {"--keys", a.Path("master")}, "host_key": {"--keys", a.Path("host")}, "--data": {"--data", a.Path("elsewhere")}, "name their folder with --keys": {"--keys", a.Path("none")}} {
		rig.Run(t, b.Command(flags...)).Fails(1, want)
	}
	rig.Run(t, b.Command("--store", "bbolt://"+a.Path("other.db"))).Fails(1, "already using the data folder")
	if a.Run("alice+api", "true").OK(); strings.Contains(a.Log(), storetest.Password) {
		t.Error("the log holds the database's password")
	}
}
