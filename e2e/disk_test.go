package e2e

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

const diskFull = "disk is full"

// startOnSmallDisk has the repos api, and big with 4 MiB.
func startOnSmallDisk(t *testing.T) (*rig.Gateway, *rig.Disk) {
	rig.LocalOnly(t)
	root := rig.TempDir(t)
	disk := rig.NewDisk(t)
	g := rig.New(t, "--data", disk.Dir+"/data", "--repo", "api="+rig.NewRepo(t, root, "api.git", "main", ""),
		"--repo", "big="+rig.NewRepo(t, root, "big.git", "main", "head -c 4M /dev/urandom >blob; "+rig.Commit))
	g.Data = disk.Dir + "/data"
	return g.Start(), disk
}

func TestFaultFullDisk(t *testing.T) {
	t.Parallel()
	g, disk := startOnSmallDisk(t)
	g.Run("alice+api", "echo kept >file; head -c 4M /dev/urandom >blob").OK()
	g.Run("alice+api+spare", "true").OK()
	g.Run("alice", "snapshot create api old").OK()
	g.Run("alice", "workspace stop api").OK()

	t.Log("under a clone, whether the pack or the checkout does not fit, or nothing at all")
	for _, free := range []int64{6 << 20, 2 << 20, 0} {
		disk.Fill(free)
		g.Run("alice+big", "true").Fails(255, diskFull, "workspace delete")
		if all := g.Workspaces("alice"); len(all) != 2 {
			t.Errorf("with %d bytes free the clone left %v", free, all)
		}
	}

	t.Log("under a snapshot, and a restore")
	g.Run("alice", "snapshot create api+spare new").Fails(1, "disk is nearly full", "delete a snapshot")
	disk.Fill(2 << 20)
	g.Run("alice", "snapshot restore old api+fork").Fails(1, "no space left", "Nothing was kept")
	assertNoOrphans(t, g)

	t.Log("under the store, until it has used up what it can spare")
	disk.Fill(0)
	acknowledged := 0
	policy := func(n int) string { return fmt.Sprintf("version: 1 # %d %s", n, strings.Repeat("x", 400<<10)) }
	for ; ; acknowledged++ {
		if r := g.Feed(policy(acknowledged+1), "alice", "policy set api"); r.Status != 0 {
			r.Fails(1, diskFull, "workspace delete")
			break
		} else if acknowledged > 50 {
			t.Fatal("the store never runs out")
		}
	}
	g.Feed(g.Key("bob"), "alice", "user add bob").Fails(1, diskFull)
	g.Run("alice+api+new", "true").Fails(255, diskFull)

	t.Log("users still get in, and make room, also after a restart")
	for range 2 {
		disk.Fill(0)
		g.Run("alice+api", "cat file").Prints("kept").Says("waking")
		g.Run("alice", "workspace stop api").OK()
		assertNoOrphans(t, g)
		g.Stop(syscall.SIGKILL)
		g.Start()
	}
	for _, command := range []string{"workspace delete --yes api+spare", "snapshot delete --yes old"} {
		disk.Fill(0)
		g.Run("alice", command).OK()
	}
	g.Run("alice+api", "rm blob").OK()
	g.Feed(rig.Read(t, g.Path("bob.pub")), "alice", "user add bob").OK()

	t.Log("with room, all works again")
	disk.Empty()
	g.Run("alice", "policy show api").Prints(policy(acknowledged))
	g.Run("alice+big", "git fsck --no-progress && ls").Prints("README\nblob")
	g.Run("alice", "snapshot create api new").OK()
	assertNoOrphans(t, g)
}
