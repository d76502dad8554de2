package e2e

import (
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

const (
	// changeMachine leaves one change of each kind.
	changeMachine = `sudo sh -ec 'PATH=$PATH:/usr/sbin; useradd -u 1234 db; cp /usr/bin/id /usr/local/bin/whose; chown db /usr/local/bin/whose; chmod 4755 /usr/local/bin/whose
rm /usr/bin/yes; rm -r /etc/skel; mkdir /etc/skel /srv/empty -p; touch /etc/skel/only; ln -s whose /usr/local/bin/link
echo secret >/root/token; mknod /var/lib/containers/gone c 0 0; for d in /workspace/db $0/db; do install -d -o db -m 700 $d; echo rows >$d/table; done' ~`
	showSystem  = `id -u db; link=/usr/local/bin/link; $link -u; stat -c %U $link /srv/empty; test -e /usr/bin/yes || ls -A /etc/skel`
	wantSystem  = "1234\n1234\nroot\nroot\nonly"
	showPrivate = `sudo cat /root/token db/table ~/db/table; sudo stat -c '%U %a' db ~/db/table; sudo stat -c %F /var/lib/containers/gone; stat -c %U README`
	wantPrivate = "secret\nrows\nrows\ndb 700\nroot 644\ncharacter special file\nalice"
)

func requireMachine(t *testing.T, g *rig.Gateway) *rig.Gateway {
	t.Helper()
	if g.Run("alice+api", "test -d /.postern/layer && command -v sudo").Status != 0 {
		t.Skip("it needs a gateway that is the host's root, and sudo on the host")
	}
	return g
}

func startChangedMachine(t *testing.T, g *rig.Gateway) *rig.Gateway {
	t.Helper()
	requireMachine(t, g).Run("alice+api", changeMachine).OK()
	return g
}

func TestSnapshotKeepsAMachine(t *testing.T) {
	t.Parallel()
	g := startChangedMachine(t, rig.StartWithRepo(t))
	g.AddUser("bob")
	g.Run("alice", "snapshot create api all").OK()
	g.Run("alice", "snapshot restore all api+copy").OK()
	g.Run("alice+api+copy", showSystem+";"+showPrivate).Prints(wantSystem + "\n" + wantPrivate)
	g.Run("alice", "workspace delete api+copy").Fails(1, "1 uncommitted change")

	g.Run("alice", "snapshot share all bob").Says("with sudo").OK()
	g.Run("bob", "snapshot restore alice/all api --layer").Says("programs and system settings that alice installed", "workspace rebuild").OK()
	g.Run("bob+api", showSystem+"; whoami; stat -c %U db; sudo find /root/token /var/lib/containers/gone /home/*/db 2>/dev/null; true").Prints(wantSystem + "\nbob\nbob")
	g.Run("bob", "snapshot restore alice/all api+safe").Says("left out", "--layer").OK()
	g.Run("alice", "snapshot restore all api+bare --no-layer").OK()
	g.Run("alice+api+bare", "test ! -e /usr/local/bin/whose").OK()
	g.Run("bob+api+safe", "cat db/table; test -e /usr/local/bin/whose || ls /usr/bin/yes").Prints("rows\n/usr/bin/yes")

	g.Feed("version: 1\nroot: false\n", "alice", "policy set --global").OK()
	g.Run("alice", "snapshot restore all api+denied").Says("is left out").OK()
	g.Run("alice+api+denied", "test ! -e /usr/local/bin/whose").OK()
	g.Run("alice", "policy unset --global").OK()

	g.Run("alice", "workspace stop api").OK()
	g.Stop(syscall.SIGTERM)
	g.Flags = append(g.Flags, "--local-sandbox", "rootless")
	g.Start().Run("alice+api", "true").Says("this sandbox has no root", "workspace rebuild").OK()
	g.Run("alice", "snapshot restore all api+plain").Says("is left out", "restored as plain files").OK()
	g.Run("alice+api+plain", "cat db/table").Prints("rows")
}

func TestRebuildRepairsAMachine(t *testing.T) {
	t.Parallel()
	repo := rig.NewRepo(t, rig.TempDir(t), "api.git", "main", withDevcontainer(`{"onCreateCommand": "echo ran | sudo tee -a /etc/hook"}`))
	g := startChangedMachine(t, rig.Start(t, "--repo", "api="+repo))
	rig.NewTTY(t, g.Client("alice", "workspace rebuild api", "-t"), 250, 24).Expect("discard what was installed").Type("n\r").Expect("nothing was changed").Exits(1)
	g.Run("alice+api", "sudo sh -c 'echo broken >/etc/passwd; rm /usr/bin/bash /usr/bin/sh /usr/bin/git'").OK()
	for range 2 {
		g.Run("alice+api", "true").Fails(1, "workspace rebuild api+main")
		g.Run("alice", "workspace stop api").OK()
	}
	g.Run("alice", "workspace rebuild api").Says("discarding what was installed").OK()
	g.Run("alice+api", "cat /etc/hook; ls /usr/bin/yes; id db 2>/dev/null || sudo cat db/table").Prints("ran\n/usr/bin/yes\nrows")
	g.Run("alice", "workspace delete api --yes").OK()
	if left := rig.Sh(t, g.Data+"/workspaces", "ls; ls .uids"); strings.ContainsAny(left, "0123456789") {
		t.Errorf("a delete left %s", left)
	}
}

func TestOperatorBackupKeepsAMachine(t *testing.T) {
	t.Parallel()
	g := startChangedMachine(t, rig.StartWithRepo(t))
	backup := operate(t, g, "", "backup", "-")
	for _, by := range []*syscall.Credential{nil, {Uid: 54321, Gid: 54321}} {
		next := successor(t, g)
		if next.Credential = by; by != nil {
			rig.Check(t, os.Mkdir(next.Data, 0o700))
			rig.Check(t, os.Chown(next.Data, int(by.Uid), int(by.Gid)))
		}
		operate(t, next, backup.Stdout, "restore", "-").OK()
		rig.Run(t, exec.Command("find", next.Data, "-perm", "/6000", "-uid", "-65536")).Prints("")
		if by != nil { // the gateway becomes root
			next.Credential = nil
			rig.Sh(t, next.Data, "chown -hR 0:0 .")
		}
		next.Start().Run("alice+api", showSystem+";"+showPrivate).Prints(wantSystem + "\n" + wantPrivate)
	}
}

func TestLayerStaysOverAnotherImage(t *testing.T) {
	t.Parallel()
	g := requireMachine(t, rig.StartWithRepo(t))
	for _, step := range [][2]string{{"sudo true", "false"}, {"sudo touch /etc/empty", "true"}} {
		g.Run("alice+api", step[0]).OK()
		if env := g.Run("alice", "workspace environment api --json").OK(); !strings.Contains(env, `"layer_changed": `+step[1]) {
			t.Errorf("after %s: %s\n%s", step[0], env, g.Run("alice+api", "find /.postern/layer ! -type d").OK())
		}
	}
	g.Run("alice+api+untouched", "true").OK()
	registry := rig.NewRegistry(t)
	g.Stop(syscall.SIGINT)
	startWithImage(t, g, registry.Push("team/dev:1", "first"))
	for _, marker := range []string{"first", "second"} {
		g.Run("alice", "image pull "+registry.Push("team/dev:1", marker)).OK()
		for _, branch := range []string{"main", "untouched"} {
			g.Run("alice", "workspace stop api+"+branch).OK()
			for _, told := range []bool{branch == "main", false} {
				login := g.Run("alice+api+"+branch, "cat "+rig.MarkerFile).Prints(marker)
				if strings.Contains(login.Stderr, "image has changed") != told {
					t.Errorf("over the %s image, %s said %q", marker, branch, login.Stderr)
				}
			}
		}
	}
	g.Run("alice+api", "test -e /etc/empty").OK()
}
