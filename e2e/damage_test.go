package e2e

import (
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestFaultDamagedDataFolder(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	g.AddUser("bob")
	g.Run("bob+api", "echo kept >file").OK()
	g.Stop(syscall.SIGINT)
	rig.Sh(t, g.Data, "cp postern.db master_key ..")

	const state = "sha256sum postern.db master_key 2>&1 || true"
	for _, c := range []struct{ damage, want string }{
		{"truncate -s 20000 postern.db", "truncated"},
		{"truncate -s 100 postern.db", "damaged"},
		{": >postern.db", "missing or empty"},
		{"rm postern.db", "missing or empty"},
		{"rm postern.db master_key", "workspaces/"},
		{"dd if=/dev/zero of=postern.db bs=100 count=1 conv=notrunc", "headers"},
		{"p=$(getconf PAGESIZE); yes | dd of=postern.db bs=$p seek=2 count=60 conv=notrunc iflag=fullblock", "is overwritten"},
		{`LC_ALL=C sed -i 's/"name":"bob"/"name":"bOb"/g' postern.db`, "checksum"},
		{"rm master_key", "master_key is missing"},
		{": >master_key", "master_key is damaged"},
	} {
		before := rig.Sh(t, g.Data, c.damage+"; "+state)
		requireFindings(t, rig.Run(t, doctorOf(g)), "FAIL store .*"+c.want)
		if after := rig.Sh(t, g.Data, state); after != before {
			t.Errorf("after %q, doctor changed the files", c.damage)
		}
		rig.Run(t, g.Command()).Fails(1, c.want, "backup")
		// Opening an undamaged store writes to it.
		if after := rig.Sh(t, g.Data, state); !strings.HasSuffix(c.damage, " master_key") && !strings.HasSuffix(c.damage, ">master_key") && after != before {
			t.Errorf("after %q the files went from\n%s\nto\n%s", c.damage, before, after)
		} else if key := func(sums string) string { _, rest, _ := strings.Cut(sums, "\n"); return rest }; key(after) != key(before) {
			t.Errorf("after %q the master key was replaced", c.damage)
		}
		rig.Sh(t, g.Data, "cp ../postern.db ../master_key .")
	}
	requireFindings(t, rig.Run(t, doctorOf(g)), "ok store it is intact")
	g.Start().Run("bob+api", "cat file").Prints("kept")
	g.Stop(syscall.SIGINT)

	// A new --store starts empty, once. After that the loss of its file is noticed too, and so is a forgotten flag.
	rig.Sh(t, g.Data, "rm postern.db")
	other := "bbolt://" + g.Path("other.db")
	usual := g.Command()
	g.Flags = append(g.Flags, "--store", other)
	g.Start().Run("bob", "whoami").Fails(255)
	g.Stop(syscall.SIGINT)
	rig.Run(t, usual).Fails(1, "last used with --store "+other)
	rig.Sh(t, g.Dir, "mv other.db away.db")
	rig.Run(t, g.Command()).Fails(1, "missing or empty")

	// The fix that the error suggests for a lost key works.
	rig.Sh(t, g.Dir, "mv away.db other.db; rm data/master_key")
	_, fix, _ := strings.Cut(rig.Run(t, g.Command()).Fails(1, "run: ").Stderr, "run: ")
	rig.Sh(t, g.Dir, fix)
	g.Start().Run("alice", "whoami").OK()
}
