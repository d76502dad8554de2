package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/store/storetest"
)

// operatorCommand is postern on g's machine, as its user and with its variables.
func operatorCommand(g *rig.Gateway, args ...string) *exec.Cmd {
	cmd := exec.Command(rig.Bin("postern"), args...)
	cmd.Env = slices.Concat(os.Environ(), g.Env, []string{"POSTERN_DATA=" + g.Data})
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: g.Credential}
	return cmd
}

func operate(t *testing.T, g *rig.Gateway, stdin string, args ...string) rig.Result {
	t.Helper()
	cmd := operatorCommand(g, args...)
	cmd.Stdin = strings.NewReader(stdin)
	return rig.Run(t, cmd)
}

// sealSecret gives alice's workspace api a provider, and returns a check that its value reaches the endpoint.
func sealSecret(t *testing.T, g *rig.Gateway) (requireOpens func(*rig.Gateway)) {
	url := rig.Serve(t, rig.PublicIP, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Key") == secret {
			_, _ = w.Write([]byte("the right key"))
		}
	}))
	g.Feed("KEY="+secret, "alice", "provider create vault --type generic --endpoint "+url).OK()
	g.Run("alice", "workspace start api").OK()
	g.Run("alice", "provider attach vault api").OK()
	return func(g *rig.Gateway) {
		t.Helper()
		g.Run("alice+api", `curl -sS -H "X-Key: $KEY" `+url).Prints("the right key")
	}
}

// successor is another machine with an empty data folder, whose clients have g's keys and know its host key.
func successor(t *testing.T, g *rig.Gateway) *rig.Gateway {
	next := rig.New(t)
	for _, name := range []string{"alice", "alice.pub"} {
		rig.Write(t, next.Path(name), rig.Read(t, g.Path(name)))
	}
	rig.Write(t, next.Config, "HostKeyAlias gateway\nStrictHostKeyChecking yes\n"+rig.Read(t, next.Config))
	rig.Write(t, next.Path("known_hosts"), "gateway "+rig.Sh(t, g.Data, "ssh-keygen -yf host_key")+"\n")
	return next
}

func TestOperatorBackupMovesAGateway(t *testing.T) {
	t.Parallel()
	asEachUser(t, nil, func(t *testing.T, g *rig.Gateway) {
		requireOpens := sealSecret(t, g.Start())
		const files = "stat -c '%a %F %N' run.sh link locked ~/.private; cat run.sh locked/in ~/.private; sha256sum big; git status --short"
		want := g.Run("alice+api", "echo mine >~/.private; echo true >run.sh; chmod 751 run.sh; ln -s /etc/passwd link; head -c 9M /dev/urandom >big; "+
			"mkdir locked; echo x >locked/in; chmod 555 locked; "+files).OK()
		g.Run("alice", "snapshot create api saved").OK()
		token, held := g.Run("alice", "token create").OK(), g.Hold("alice+api")
		backup := operate(t, g, "", "backup", "-").Says("volumes: 1, snapshots: 1")
		held.Type("undisturbed\n")
		if held.Expect("undisturbed"); backup.Status != 0 || strings.Contains(backup.Stdout, secretTail) {
			t.Fatalf("the backup has status %d, or a secret in the clear", backup.Status)
		}

		next := successor(t, g)
		if next.Credential = g.Credential; g.Credential != nil {
			rig.Check(t, os.Mkdir(next.Data, 0o700))
			rig.Check(t, os.Chown(next.Data, int(g.Credential.Uid), int(g.Credential.Gid)))
			rig.Run(t, exec.Command(rig.Bin("postern"), "restore", "--data", next.Data, "-")).Fails(1, "sudo -u '#54321'")
		}
		operate(t, next, backup.Stdout, "restore", "-").OK()
		next.Start().Run("alice+api", files).Prints(want)
		requireOpens(next)
		next.Dial(token).Run("api", "true").OK()
		next.Run("alice", "snapshot restore saved api+copy").OK()
		next.Run("alice+api+copy", files).Prints(want)
		if audit := g.Run("alice", "audit").OK() + next.Run("alice", "audit").OK(); !strings.Contains(audit, "backup") || !strings.Contains(audit, "the backup of 20") {
			t.Errorf("the audit trails are:\n%s", audit)
		}

		if g.Credential != nil { // root reads everything
			g.Run("alice+api", "chmod 0 big").OK()
			partial := operate(t, g, "", "backup", "-").Fails(1, "lacks these files, which could not be read", "big")
			if said := operate(t, g, partial.Stdout, "restore", "--check", "-").OK(); !strings.Contains(said, "written without") {
				t.Errorf("the check said %s", said)
			}
		}
	})
}

func TestOperatorRestoreWhileTheGatewayRuns(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "echo then >file").OK()
	file := g.Path("backup.tar")
	operate(t, g, "", "backup", file).OK()
	operate(t, g, "", "backup", g.Data+"/postern.db").Fails(1, "is not a backup")
	operate(t, g, "", "backup", g.Path("nowhere/backup.tar")).Fails(1, "was not written", "name another folder")
	if mode := rig.Sh(t, g.Dir, "stat -c %a backup.tar data/operator"); mode != "600\n700" {
		t.Errorf("the backup and the socket's folder have the modes %q", mode)
	}
	g.AddUser("bob")
	g.Run("alice+api", "echo now >file").OK()
	held := g.Hold("alice+api")

	good := rig.Read(t, file)
	operate(t, g, good, "restore", "-").Fails(1, "add --replace", "Nothing was changed")
	for bad, want := range map[string]string{
		"":                    "not a Postern backup",
		good[:len(good)-2048]: "ends too early",
		strings.Replace(good, "OPENSSH PRIVATE", "OPENSSH PRIVATe", 1):                            "checksum",
		strings.NewReplacer(`"format":1`, `"format":9`, `"format":2`, `"format":9`).Replace(good): "newer Postern",
		strings.Replace(good, `"store_format":1`, `"store_format":9`, 1):                          "newer Postern",
	} {
		operate(t, g, bad, "restore", "--replace", "-").Fails(1, want, "Nothing was changed")
	}
	g.Run("bob", "whoami").OK()
	if left := rig.Sh(t, g.Data, "ls operator"); left != "socket" || !held.Running() {
		t.Errorf("the refused restores have left %q, or ended a session", left)
	}

	operate(t, g, good, "restore", "--replace", "--records-only", "-").OK()
	held.Wait().Fails(255, "log in again")
	g.Run("bob", "whoami").Fails(255)
	g.Run("alice+api", "cat file").Prints("now")
	if rig.OnKubernetes() {
		return // whose volumes are the cluster's to keep
	}

	// A sandbox that is still running is replaced too, and its files are kept.
	g.Stop(syscall.SIGKILL)
	operate(t, g, "", "restore", "--replace", file).OK()
	g.Start().Run("alice+api", "cat file").Prints("then")
	if kept := rig.Sh(t, g.Data, "cat workspaces/*/workspace.replaced-*/file"); kept != "now" {
		t.Errorf("of the replaced volume, %q is kept", kept)
	}
}

func TestOperatorBackupWithoutAGateway(t *testing.T) {
	t.Parallel()
	g := rig.New(t)
	g.Data = filepath.Join(g.Dir, strings.Repeat("long", 30)) // beyond what a socket's path may have
	g.Flags = append(g.Flags, "--data", g.Data)
	for _, args := range [][]string{{"backup", "-"}, {"keys", "rotate"}, {"admin", "recover", "bob", g.Path("alice.pub")}} {
		operate(t, g, "", args...).Fails(1, "there is no store at", "--data")
	}
	if _, err := os.Stat(g.Data); err == nil {
		t.Error("a data folder was made")
	}
	g.Start().AddUser("bob")
	operate(t, g, "", "backup", g.Path("online.tar")).OK()
	g.Stop(syscall.SIGTERM)
	operate(t, g, "", "backup", g.Path("offline.tar")).OK()

	rig.Write(t, g.Data+"/postern.db", "damaged")
	operate(t, g, "", "backup", g.Path("offline.tar")).Fails(1, "postern.db")
	operate(t, g, "", "restore", "--replace", g.Path("offline.tar")).OK()
	g.Start().Run("bob", "whoami").OK()
}

func TestOperatorRecoversAnAdmin(t *testing.T) {
	t.Parallel()
	g := rig.Start(t)
	g.AddUser("bob")
	operate(t, g, "", "admin", "recover", "bob", g.Path("bob")).Fails(1, "private key")
	operate(t, g, "", "admin", "recover", "bob", "-").Fails(1, "no public key")
	operate(t, g, "", "admin", "recover", "no+name", g.Path("bob.pub")).Fails(1, "name")
	g.Run("bob", "user list").Fails(1, "only an admin")
	if os.Geteuid() == 0 {
		stranger := operatorCommand(g, "admin", "recover", "bob", g.Path("bob.pub"))
		stranger.SysProcAttr.Credential = &syscall.Credential{Uid: 54321, Gid: 54321}
		rig.Check(t, os.Chmod(g.Data, 0o755))
		rig.Run(t, stranger).Fails(1, "run this as the gateway's user")
	}

	operate(t, g, g.Key("spare"), "admin", "recover", "Bob", "-").OK()
	g.Run("bob", "user list", "-i", g.Path("spare")).OK()
	g.Stop(syscall.SIGTERM)
	operate(t, g, g.Key("carol"), "admin", "recover", "carol", "-").OK()
	audit := g.Start().Run("carol", "audit --kind change").OK()
	if strings.Count(audit, "admin recover") != 2 || !strings.Contains(audit, "on the gateway's machine") {
		t.Errorf("the audit trail is:\n%s", audit)
	}
}

// TestPostgresOperatorCommands has the keys in a folder that the gateway cannot write, as a Secret is.
func TestPostgresOperatorCommands(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	old := rig.StartWithRepo(t)
	requireOpens := sealSecret(t, old)
	backup := operate(t, old, "", "backup", "-").Stdout

	g := successor(t, old)
	secrets := g.Path("keys")
	g.Env = []string{"POSTERN_STORE=" + storetest.Postgres(t), "POSTERN_KEYS=" + secrets}
	if os.Geteuid() == 0 {
		g.Credential = &syscall.Credential{Uid: 54321, Gid: 54321}
		rig.Sh(t, g.Dir, "mkdir data; chown 54321:54321 data; chmod 644 alice.pub")
	}
	rig.Write(t, g.Path("backup.tar"), backup)
	rig.Check(t, os.Mkdir(secrets, 0o555))
	t.Cleanup(func() { _ = os.Chmod(secrets, 0o755) })
	change := func(script string) { rig.Sh(t, g.Dir, "chmod 755 keys; "+script+"; chmod 444 keys/*; chmod 555 keys") }
	operate(t, g, backup, "restore", "-").Fails(1, "tar -xf BACKUP keys")
	change("tar -xf backup.tar keys")
	operate(t, g, backup, "restore", "-").OK()
	requireOpens(g.Start())
	operate(t, g, backup, "restore", "-").Fails(1, "add --replace")
	others := rig.TempDir(t)
	rig.Sh(t, others, "cp "+secrets+"/host_key .; printf %064d 1 >master_key")
	rig.Run(t, g.Command("--keys", others, "--ssh-listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0")).Fails(1, "another master key")
	operate(t, g, "", "backup", "--keys", others, "-").Fails(1, "another master key")

	restarted := func(times int) {
		t.Helper()
		rig.Eventually(t, "the gateway is back", func() bool { return strings.Count(g.Process.Stdout.String(), "Postern is ready") == 1+times })
	}
	install := func(args ...string) {
		rig.Write(t, g.Path("next"), operate(t, g, "", args...).OK())
		change("mv -f next keys/master_key")
	}
	operate(t, g, "", "keys", "rotate").Fails(1, "keys print --next")
	install("keys", "print", "--next")
	operate(t, g, "", "keys", "rotate").OK()
	restarted(1)
	g.Process.Expect("cannot be removed")
	requireOpens(g)
	install("keys", "print")
	if strings.Contains(rig.Read(t, secrets+"/master_key"), strings.TrimSpace(rig.Read(t, old.Data+"/master_key"))) {
		t.Error("the old key is still there")
	}

	rotated := operate(t, g, "", "backup", "-").Stdout
	operate(t, g, g.Key("bob"), "admin", "recover", "bob", "-").OK()
	g.Run("bob", "user list").OK()
	operate(t, g, backup, "restore", "--replace", "-").Fails(1, "another master_key")
	operate(t, g, rotated, "restore", "--replace", "-").OK()
	restarted(2)
	g.Run("bob", "whoami").Fails(255)
	requireOpens(g)
}
