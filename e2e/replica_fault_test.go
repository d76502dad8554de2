package e2e

import (
	"bytes"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// fetcher is a command that fetches a page through the gate for each line on its stdin, and prints the line with the answer.
func fetcher(t *testing.T) string {
	web := rig.NewUpstream(t, rig.PublicIP, nil)
	return "echo holding; while read -r line; do until curl -fsm 5 http://www.example.test:" + web.Port + "/$line; do sleep 0.1; done; done"
}

func fetches(client *rig.Process, page string) {
	client.Type(page + "\n")
	client.Expect("ok /" + page)
}

func TestReplicaAdoptsTheSandboxesOfAFailedOne(t *testing.T) {
	t.Parallel()
	for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "stopped": syscall.SIGTERM, "frozen": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if signal != syscall.SIGKILL {
				rig.LocalOnly(t)
			}
			web := rig.NewUpstream(t, rig.PublicIP, nil)
			a, b := twoReplicas(t, "--agent-command", "cat")
			before := a.Run("alice+api", identity).OK()
			a.Run("alice", "agent start api").OK()
			other := b.Open("alice+api", fetcher(t)).Expect("holding")
			// Nobody logs in to this one again, so it reaches the gate only if the other replica adopts it unasked.
			a.Run("alice+api+unattended", "nohup sh -c 'while sleep 0.2; do curl -sm 5 http://www.example.test:"+web.Port+"/alone; done' >/dev/null 2>&1 &").OK()
			fetches(other, "before")

			if a.Process.Signal(signal); signal == syscall.SIGSTOP {
				defer a.Process.Signal(syscall.SIGCONT)
			}
			rig.Eventually(t, "both are adopted", func() bool { return strings.Count(b.Log(), "workspace adopted") == 2 })
			seen := strings.Count(web.Requests.String(), "/alone")
			rig.Eventually(t, "the unattended one gets out", func() bool { return strings.Count(web.Requests.String(), "/alone") > seen+2 })
			fetches(other, "after")
			b.Run("alice+api", identity).Prints(before)
			inAgent(b, "git fetch").OK()

			if signal == syscall.SIGSTOP {
				a.Process.Signal(syscall.SIGCONT)
				a.Process.Expect("the database is reachable again")
			} else {
				a.Process.Wait()
				a.Start()
			}
			a.Run("alice+api", identity).Prints(before)
			fetches(other, "again")
			if strings.Contains(a.Log(), "workspace adopted") {
				t.Error("the replica that came back took a sandbox from its owner")
			}
		})
	}
}

func TestReplicaCleansUpAnInterruptedCreation(t *testing.T) {
	t.Parallel()
	root, cloning := rig.TempDir(t), make(chan bool, 1)
	rig.NewRepo(t, root, "slow.git", "main", "")
	git, held := rig.GitBackend(t, root), new(atomic.Bool)
	a, b := twoReplicas(t, "--repo", "slow="+rig.Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if r.Body = io.NopCloser(bytes.NewReader(body)); bytes.Contains(body, []byte("want ")) && !held.Swap(true) {
			cloning <- true
			<-t.Context().Done()
		}
		git.ServeHTTP(w, r)
	}))+"/slow.git")
	a.Open("alice+slow", "true")
	<-cloning
	waiting := b.Open("alice+slow", "cat README")
	rig.Eventually(t, "the second login waits", func() bool { return len(sessionsIn(b)) == 2 })
	a.Stop(syscall.SIGKILL)
	waiting.Wait().Prints("slow.git")
}

func TestPostgresOutage(t *testing.T) {
	t.Parallel()
	g, database := onPostgres(t)
	database.Stop()
	rig.Run(t, g.Command()).Fails(1, "cannot use the database", "check that it is running")
	database.Start()
	before := g.Start().Run("alice+api", identity).OK()
	held := g.Open("alice+api", fetcher(t)).Expect("holding")
	other := g.Open("alice+api", "echo holding; read -r; curl -sm 5 http://other.example.test:1").Expect("holding")

	database.Stop()
	g.Process.Expect("the database is unreachable")
	g.Run("alice+api", "true", "-o", "LogLevel=INFO").Fails(255, "cannot reach its database")
	newWebClient(t, g.HTTP).get("http://" + g.HTTP + "/readyz").is(http.StatusServiceUnavailable)
	fetches(held, "meanwhile")
	other.Type("\n")
	other.Wait()
	g.Process.Expect("audit events are queued")

	database.Start()
	g.Process.Expect("the database is reachable again")
	g.Run("alice+api", identity).Prints(before)
	fetches(held, "afterwards")
	if trail := g.Run("alice", "audit --limit 1000").OK(); !strings.Contains(trail, "other.example.test") {
		t.Errorf("the audit trail is\n%s", trail)
	}
	g.Run("alice", "workspace stop api").OK()
	held.Wait().Fails(255, "stopped")
}

func TestReplicaCutOffFromTheDatabase(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	a, database := onPostgres(t)
	a.Start().AddUser("bob")
	address := rig.Of(url.Parse(database.URL)).OK(t).Host
	proxy := rig.NewProxy(t, address)
	withGrace, noGrace := a.Replica(), a.Replica()
	noGrace.Flags = append(noGrace.Flags, "--store-grace", "0")
	for _, g := range []*rig.Gateway{withGrace, noGrace} {
		g.Env = append(g.Env, "POSTERN_STORE="+strings.Replace(database.URL, address, proxy.Address, 1))
		g.Start()
	}
	a.Feed(a.Key("spare"), "bob", "key add").OK()
	kept, revoked, dropped := withGrace.Hold("bob+api"), withGrace.Hold("bob+api", "-i", a.Path("spare")), noGrace.Hold("bob+api")

	proxy.Cut(true)
	dropped.Wait().Fails(255, "cannot reach its database")
	a.Process.Expect("workspace adopted")
	a.Run("bob", "key remove "+strings.Fields(rig.Sh(t, a.Dir, "ssh-keygen -lf spare.pub"))[1]+" --yes").OK()
	proxy.Cut(false)
	revoked.Wait().Fails(255, "was removed")
	kept.Type("still here\n")
	kept.Expect("still here")
	a.Run("bob", "workspace stop api").OK()
	kept.Wait().Fails(255, "bob stopped the workspace")
}
