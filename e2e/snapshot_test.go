package e2e

import (
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestDriverForksAWorkspaceFromASnapshot(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "--repo", "other="+rig.NewRepo(t, rig.TempDir(t), "other.git", "main", ""),
		"--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", withDevcontainer(`{"containerEnv": {"FROM": "repo"}, "onCreateCommand": "echo ran >>~/hooks"}`)))
	g.AddUser("bob")
	g.AddUser("eve")
	g.Feed("KEY=value\n", "alice", "provider create --type generic --endpoint example.test").OK()
	g.Run("alice+api", `echo .env >.gitignore; touch unpushed; `+rig.Commit+`; echo ignored >.env; echo edit >>README; echo staged >new; git add new
printf '#!/bin/sh\ntouch ~/pwned\n' >run; chmod 750 run; ln -s run link; cp run .git/hooks/post-index-change; git config core.fsmonitor ./run; echo private >~/note; echo '# mine' >~/.bashrc`).OK()
	g.Run("alice", "provider attach generic api").OK()
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice", "snapshot create api Before the big refactor").Says("saving the checkout", "saving the home").OK()
	g.Run("alice", "snapshot create api before").Fails(1, "already exists")
	const checkout = "git status --porcelain --ignored; git log -1 --format=%H; stat -c '%a %N' run link"
	want := g.Run("alice+api", checkout).OK()

	for _, state := range []string{"start", "stop"} {
		g.Run("alice", "workspace "+state+" api").OK()
		g.Run("alice", "snapshot restore before api").Fails(1, "never overwrites")
	}
	g.Run("alice", "snapshot restore before other+x").Fails(1, "is of the repo api")
	g.Run("alice", "snapshot restore before api+fork").Says("restoring the checkout").OK()
	g.Run("alice+api+fork", checkout+"; git branch --show-current; cat ~/note ~/.bashrc ~/hooks; echo $FROM ${KEY-none}").Prints(want + "\nfork\nprivate\n# mine\nran\nrepo none")

	// It outlives its workspace and the gateway.
	g.Run("alice", "workspace delete api --yes").OK()
	g.Stop(syscall.SIGKILL)
	g.Start().Run("alice", "snapshot restore before api").OK()
	g.Run("alice+api", checkout+"; git branch --show-current").Prints(want + "\nmain")

	g.Run("bob", "snapshot restore alice/before api").Fails(1, "you have no snapshot")
	g.Run("alice", "snapshot share before bob").Says("not your home folder").OK()
	if list := g.Run("bob", "snapshot list").OK(); !strings.Contains(list, "alice/before") || !strings.Contains(list, "the big refactor") {
		t.Errorf("bob's list is:\n%s", list)
	}
	g.Run("bob", "snapshot share before eve").Fails(1, "only alice")
	g.Run("bob", "snapshot delete before --yes").Fails(1, "only alice")
	g.Run("eve", "snapshot list --json").Prints("[]")
	g.Run("bob", "snapshot restore before api+review").OK()
	g.Run("bob+api+review", checkout+"; git add run; git fetch; ls ~; echo ${FROM-none} ${KEY-none}").Prints(want + "\nnone none")
	g.Run("alice", "snapshot unshare before bob").OK()
	g.Run("alice", "snapshot unshare before bob").Fails(1, "is not shared with bob")
	g.Run("bob", "snapshot restore alice/before api+again").Fails(1, "you have no snapshot")

	g.Run("bob", "snapshot create api+review mine").OK()
	g.Run("alice", "snapshot restore bob/mine api+peek").Fails(1, "only bob")
	for _, name := range []string{"bob/mine", "before"} {
		g.Run("alice", "snapshot delete --yes "+name).OK()
	}
	assertNoSnapshots(t, g)
}

func assertNoSnapshots(t *testing.T, g *rig.Gateway) {
	t.Helper()
	g.Run("alice", "snapshot list --json").Prints("[]")
	rig.Eventually(t, "no snapshot's files are left", func() bool {
		left, _ := filepath.Glob(g.Data + "/snapshots/*")
		return len(left) == 0
	})
}

func TestFaultFailedSnapshotLeavesNothing(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--snapshot-quota", "2Mi")
	onlySource := func() {
		t.Helper()
		rig.Eventually(t, "only the source workspace is left", func() bool { return len(g.Workspaces("alice")) == 1 })
	}
	g.Run("alice+api", "head -c 9000000 /dev/urandom >big; git branch taken").OK()
	g.Run("alice", "snapshot create api one").Fails(1, "may take 2 MiB")
	g.Run("alice+api", "rm big; mkdir -p closed/$(printf 'a/%.0s' $(seq 520))").OK()
	g.Run("alice", "snapshot create api one").Fails(1, "nested more than 512 deep")
	assertNoSnapshots(t, g)

	// A terabyte of nothing takes long enough to be interrupted on any machine.
	g.Run("alice+api", "rm -r closed; truncate -s 1T endless").OK()
	g.Stop(syscall.SIGTERM)
	g.Flags = append(g.Flags, "--snapshot-quota", "20Gi")
	g.Start()
	for _, interrupt := range []func(*rig.Process){
		func(client *rig.Process) { client.Signal(syscall.SIGKILL) },
		func(*rig.Process) { g.Stop(syscall.SIGKILL); g.Start() },
	} {
		client := g.Open("alice", "snapshot create api one")
		rig.Eventually(t, "the archive has begun", func() bool { begun, _ := filepath.Glob(g.Data + "/snapshots/*/*"); return len(begun) > 0 })
		interrupt(client)
		assertNoSnapshots(t, g)
	}

	g.Run("alice+api", "rm endless").OK()
	g.Run("alice", "snapshot create api one").OK()
	g.Run("alice", "snapshot restore one api+taken").Fails(1, "has a branch taken")
	onlySource()

	// The second archive as a pipe holds a restore half way.
	rig.Sh(t, g.Data, "cd snapshots/*; mv home.tar.zst saved; mkfifo home.tar.zst")
	g.Open("alice", "snapshot restore one api+fork").Expect("restoring the checkout")
	g.Stop(syscall.SIGKILL)
	g.Start()
	onlySource()

	rig.Sh(t, g.Data, "cd snapshots/*; mv saved home.tar.zst; printf x >>checkout.tar.zst")
	g.Run("alice", "snapshot restore one api+fork").Fails(1, "damaged")
	onlySource()
	g.Run("alice+api+fork", "ls").Prints("README")
}
