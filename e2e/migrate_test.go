package e2e

import (
	"os/exec"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/store/storetest"
)

func TestPostgresMigration(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	database, vendor := storetest.NewServer(t, "127.0.0.1"), rig.NewUpstream(t, rig.PublicIP, nil)
	endpoint := "http://api.example.test:" + vendor.Port
	g := rig.StartWithRepo(t)
	migrate := func(url string, flags ...string) rig.Result {
		cmd := exec.Command(rig.Bin("postern"), append([]string{"migrate", "--data", g.Data}, flags...)...)
		cmd.Env = []string{"POSTERN_STORE=" + url}
		return rig.Run(t, cmd)
	}
	g.AddUser("bob")
	g.Feed("KEY="+secret, "bob", "provider create --type generic --auto-attach --endpoint "+endpoint).OK()
	before := g.Run("bob+api", "echo kept >file; "+identity).OK()
	g.Run("bob", "snapshot create api saved").OK()
	changes := g.Run("alice", "audit --kind change --json").OK()

	migrate(database.URL).Fails(1, "still running")
	g.Stop(syscall.SIGTERM)
	migrate("bbolt://x").Fails(1, "postgres://")
	migrate(database.URL, "--from", "bbolt://"+g.Path("absent")).Fails(1, "there is no store")
	database.Exec("CREATE SCHEMA taken")
	other := rig.New(t)
	other.Env = []string{"POSTERN_STORE=" + database.URL + "&search_path=taken"}
	other.Start().Stop(syscall.SIGTERM)
	migrate(database.URL+"&search_path=taken").Fails(1, "already holds")

	migrate(database.URL).OK()
	migrate(database.URL, "--snapshot-dir", g.Path("shared")).Prints("The records were moved earlier.\nStart each replica with this --store, and with the keys in " + g.Data + ".")
	rig.Sh(t, g.Data, "rm -r postern.db snapshots")
	g.Env, g.Flags = []string{"POSTERN_STORE=" + database.URL}, append(g.Flags, "--snapshot-dir", g.Path("shared"))
	second := g.Start().Replica().Start()
	second.Run("alice", "audit --kind change --json").Prints(changes)
	second.Run("bob+api", "cat file; "+identity).Prints("kept\n" + before)
	if second.Run("bob+api", `curl -fsS -H "X-Key: $KEY" `+endpoint).OK(); !vendor.Saw(secret) {
		t.Errorf("the vendor saw %s", &vendor.Requests)
	}
	second.Run("bob", "snapshot restore saved api+fork").OK()
	g.Run("bob+api+fork", "cat file").Prints("kept")
}
