package compat

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"reflect"
	"strings"
	"testing"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/e2e/rig"
)

// testdata/README.md describes the fixtures.
const (
	storedRepo     = "http://git.example.test:" + worldPort + "/api.git"
	storedEndpoint = "http://api.example.test:" + worldPort

	// storedFiles prints all that must last of a checkout and a home.
	storedFiles = `git log --format=%s; git status --short --ignored; stat -c '%a %F %N' README run.sh link ~/.private; cat README .env ~/.private; stat -c %Y run.sh`
)

// storedAnswer is what a command printed when the fixture was written.
type storedAnswer struct {
	Login, Command string
	Output         json.RawMessage
}

// serveStoredWorld serves the repo and the endpoints that the fixtures name.
func serveStoredWorld(t *testing.T) {
	root, mux := rig.TempDir(t), http.NewServeMux()
	rig.NewRepo(t, root, "api.git", "main", "")
	mux.Handle("git.example.test/", rig.GitBackend(t, root))
	mux.HandleFunc("/", serveVendor)
	listener, server := rig.Of(net.Listen("tcp", rig.PublicIP+":"+worldPort)).OK(t), &http.Server{Handler: mux}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
}

// covers reports whether now has all of then. It may have gained keys and elements, and reworded its text for people.
func covers(now, then any) bool {
	switch then := then.(type) {
	case map[string]any:
		object, ok := now.(map[string]any)
		for key, value := range then {
			found, has := object[key]
			ok = ok && has && (isProse(then, key) || covers(found, value))
		}
		return ok
	case []any:
		list, ok := now.([]any)
		for _, element := range list {
			if len(then) > 0 && covers(element, then[0]) {
				then = then[1:]
			}
		}
		return ok && len(then) == 0
	}
	return reflect.DeepEqual(now, then)
}

func TestStoredData(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	serveStoredWorld(t)
	t.Run("format1", func(t *testing.T) { checkFixture(t, "testdata/format1.tar.gz", useBolt) })
	t.Run("bbolt", func(t *testing.T) { testStorage(t, "bbolt.tar.gz", useBolt) })
	t.Run("postgres", func(t *testing.T) { testStorage(t, "postgres.tar.gz", usePostgres) })
}

func TestKubeStoredVolumes(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	serveStoredWorld(t)
	testStorage(t, "kubernetes.tar.gz", useKubernetes)
}

func testStorage(t *testing.T, name string, use storage) {
	if *recordTo != "" {
		writeFixture(t, *recordTo+"/"+name, use)
		return
	}
	forEachRelease(t, func(t *testing.T, r release) { checkFixture(t, r.path(name), use) })
}

// checkFixture serves a copy of a fixture with today's gateway, and uses all that is in it.
func checkFixture(t *testing.T, archive string, use storage) {
	g, owners := rig.New(t), "--no-same-owner"
	if rig.OnKubernetes() {
		owners = "--numeric-owner"
	}
	rig.Sh(t, "", "tar -xzpf "+archive+" "+owners+" -C "+g.Dir)
	_, load := use(t, g)
	load()
	for _, name := range []string{"alice", "alice.pub", "bob", "laptop", "lost"} {
		rig.Check(t, os.Rename(g.Path("test-only-keys/"+name), g.Path(name)))
	}
	recorded := func(name string) string { return strings.TrimSpace(rig.Read(t, g.Path("recorded/"+name))) }
	// From here on, ssh refuses any other host key.
	rig.Write(t, g.Path("known_hosts"), "* "+recorded("host_key.pub")+"\n")
	rig.Write(t, g.Config, "StrictHostKeyChecking yes\n"+rig.Read(t, g.Config))
	g.Start()

	var answers []storedAnswer
	if rig.Check(t, json.Unmarshal([]byte(recorded("answers.json")), &answers)); len(answers) < 20 {
		t.Fatalf("the fixture has only %d answers", len(answers))
	}
	for _, answer := range answers {
		var then any
		rig.Check(t, json.Unmarshal(answer.Output, &then))
		if now := rig.JSON[any](g, answer.Login, answer.Command); !covers(now, then) {
			t.Errorf("%s's `%s` gave\n%v\nand now gives\n%v", answer.Login, answer.Command, then, now)
		}
	}

	g.Run("bob+api", "cat mine", "-i", g.Path("laptop")).Prints("bob's")
	g.Run("bob", "whoami", "-i", g.Path("lost")).Fails(255, "Permission denied")
	g.Run("alice+api", storedFiles).Prints(recorded("files"))
	g.Run("alice+api+fix~login", "git branch --show-current; echo $FROM_DEVCONTAINER").Prints("fix/login\nkept")

	// A placeholder that a user wrote into a file still stands for its value.
	for _, placeholder := range []string{"$TICKETS_KEY", "$(cat ~/placeholder)"} {
		g.Run("alice+api", `curl -sS -H "Authorization: Bearer `+placeholder+`" `+storedEndpoint).Prints(vendorReply("tickets", ""))
	}
	g.Run("bob+api", `curl -sS -d '{"model": "any"}' http://inference.local/v1/chat/completions`).Prints(vendorReply("models", "stored-model"))
	for target, status := range map[string]string{"www.example.test:" + worldPort + "/v2/list": "200", "www.example.test:" + worldPort + "/v2/admin/x": "403",
		"other.example.test:" + worldPort: "200", "a.b.example.test:" + worldPort: "403"} {
		g.Run("alice+api", "curl -s -o /dev/null -w '%{http_code}' http://"+target).Prints(status)
	}

	api := g.Dial(recorded("test-only-api-token"))
	rig.Of(api.GetIdentity(api.Ctx, new(pb.GetIdentityRequest))).OK(t)
	tunnel := fmt.Sprintf("ProxyCommand=%s tunnel --token-file %s http://%s %s", rig.Bin("postern"), g.Path("recorded/test-only-tunnel-token"), g.HTTP, g.Workspace("api").ID)
	g.Run("alice+api", "echo through", "-p", "1", "-o", tunnel).Prints("through")

	g.Run("alice", "agent start api").OK()
	g.Run("alice", "agent exec api -- cat ~/notes").Prints("the agent's")
	g.Run("alice", "snapshot restore before api+restored").OK()
	g.Run("alice+api+restored", storedFiles).Prints(recorded("snapshot-files"))
	for _, login := range []string{"alice+api", "alice+api+restored"} {
		g.Run(login, `find . ~ ! -name lost+found \( ! -uid $(id -u) -o ! -gid $(id -g) \)`).Prints("")
	}
	g.Run("bob", "snapshot restore alice/before api+review").OK()
	g.Run("bob+api+review", "tail -n 1 README; ls ~/.private 2>/dev/null; true").Prints("uncommitted, naïve")
}
