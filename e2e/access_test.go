package e2e

import (
	"io"
	"net"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/postern-ssh/postern/e2e/rig"
)

type session struct{ ID, User, Workspace string }

func TestAccessKeyTypesAndAlgorithms(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.Start(t)
	for _, kind := range []string{"ecdsa", "rsa"} {
		g.Feed(g.Key(kind, "-t", kind), "alice", "key add").OK()
		g.Run("alice", "whoami", "-i", g.Path(kind)).OK()
	}
	g.Run("alice", "whoami", "-i", g.Path("rsa"), "-o", "PubkeyAcceptedAlgorithms=ssh-rsa").Fails(255, "Permission denied")
	for _, outdated := range []string{"KexAlgorithms=diffie-hellman-group14-sha1", "Ciphers=aes128-cbc", "MACs=hmac-sha1"} {
		g.Run("alice", "whoami", "-o", outdated, "-o", "Ciphers=aes128-ctr", "-o", "LogLevel=INFO").Fails(255, "no matching")
	}
}

func TestAccessUnknownUserLooksLikeWrongKey(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	g.Key("stranger")
	g.Run("alice", "whoami").OK() // records the host key
	transcript := func(login string) string {
		r := g.Run(login, "true", "-v", "-i", g.Path("stranger")).Fails(255, "Permission denied (publickey)")
		_, authentication, _ := strings.Cut(r.Stderr, "SSH2_MSG_SERVICE_ACCEPT")
		return strings.ReplaceAll(authentication, login, "LOGIN")
	}
	for _, login := range []string{"nobody", "nobody+api", "alice+api", "alice+nope", "alice+"} {
		if got, want := transcript(login), transcript("alice"); got != want {
			t.Errorf("%s can be told apart:\n%s\nfrom:\n%s", login, got, want)
		}
	}
}

func TestAccessByCertificate(t *testing.T) {
	t.Parallel()
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
	g.Key("ca")
	g.Key("rogue")
	g.Key("carol")
	g.Flags = append(g.Flags, "--user-ca", g.Path("ca.pub"))
	g.Start().Run("alice", "user add carol").Says("only with a certificate").OK()
	sign := func(args string) { rig.Sh(t, g.Dir, "ssh-keygen -q -I test "+args+" carol.pub") }

	for _, refused := range []string{
		"-s rogue -n carol", "-s ca -n alice", "-s ca", "-s ca -n carol -h",
		"-s ca -n carol -V -2h:-1h", "-s ca -n carol -V +1h:+2h",
		"-s ca -n carol -O source-address=192.0.2.0/24", "-s ca -n carol -O verify-required", "-s ca -n carol -O critical:novel@example.com",
	} {
		sign(refused)
		g.Run("carol+api", "true").Fails(255, "Permission denied")
	}
	sign("-s ca -n dave")
	g.Run("dave", "whoami", "-i", g.Path("carol")).Fails(255, "Permission denied")

	agent := rig.Agent(t, g.Path("carol"))
	const probe = "test -S \"$SSH_AUTH_SOCK\" && echo agent; test -t 0 && echo pty; true"
	sign("-s ca -n other,Carol -V -1m:+1h -O source-address=127.0.0.0/8")
	g.Run("carol+api", probe, append(agent, "-tt", "-R", "0:localhost:1", "-o", "ExitOnForwardFailure=yes")...).Prints("agent\r\npty")
	g.Feed(g.Key("forever"), "carol", "key add").Fails(1, "would bypass its expiry")

	sign("-s ca -n carol -O clear")
	g.Run("carol+api", probe, agent...).Prints("")
	g.Run("carol+api", probe, "-tt").Fails(255, "PTY allocation request failed")
	g.Run("carol+api", "true", "-R", "0:localhost:1", "-o", "ExitOnForwardFailure=yes").Fails(255, "forwarding failed")
	g.Run("carol+api", "true", "-R", "/tmp/s:/tmp/s", "-o", "ExitOnForwardFailure=yes").Fails(255, "forwarding failed")
	g.Run("carol+api", "", "-W", "localhost:13128", "-o", "LogLevel=INFO").Fails(255, "does not permit forwarding")

	sign(`-s ca -n carol -O force-command=internal-sftp`)
	g.Run("carol", "whoami").Fails(255, "files live in workspaces")
	sign(`-s ca -n carol -O 'force-command=echo forced $SSH_ORIGINAL_COMMAND'`)
	g.Run("carol+api", "id").Prints("forced id")
	g.Run("carol", "workspace delete api --yes").Fails(2)

	sign("-s ca -n carol")
	held := g.Hold("carol+api")
	g.Run("alice", "user remove carol --yes").OK()
	held.Wait().Fails(255, "was removed")
	g.Run("carol", "whoami").Fails(255, "Permission denied")
}

func TestAccessSeparatesUsers(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.AddUser("bob")
	alices, bobs := g.Hold("alice+api"), g.Hold("bob+api")
	g.Run("alice+api", "touch private").OK()
	g.Run("bob+api", "ls").Prints("README")
	g.Run("alice+api", "true", "-i", g.Path("bob")).Fails(255, "Permission denied")

	id, bobsID := g.Workspace("api").ID, g.Workspaces("bob")[0].ID
	if seen := g.Workspaces("bob"); len(seen) != 1 || seen[0].User != "bob" || len(g.Workspaces("alice")) != 2 {
		t.Errorf("bob sees %v, and alice %v", seen, g.Workspaces("alice"))
	}
	for _, verb := range []string{"show", "start", "stop", "delete --yes"} {
		g.Run("bob", "workspace "+verb+" "+id).Fails(1, "you have no workspace")
	}
	g.Run("bob+"+id, "true").Fails(255, "not found")
	g.Run("alice+"+bobsID, "true").Fails(255, "not found")
	g.Run("alice", "workspace start "+bobsID).Fails(1, "only bob")
	g.Run("alice+"+id, "ls private").Prints("private")
	for _, command := range []string{"user list", "user add eve", "user remove alice --yes", "repo add x /", "repo remove api --yes", "key list --user alice", "key add --user alice"} {
		g.Run("bob", command).Fails(1, "only an admin")
	}

	var sessions []session
	rig.Eventually(t, "only the held sessions are listed", func() bool {
		sessions = rig.JSON[[]session](g, "alice", "session list")
		return len(sessions) == 2 && len(rig.JSON[[]session](g, "bob", "session list")) == 1
	})
	target := sessions[slices.IndexFunc(sessions, func(s session) bool { return s.Workspace == id })]
	g.Run("bob", "session kill "+target.ID).Fails(1, "no session")
	g.Run("alice", "session kill "+target.ID).OK()
	alices.Wait().Fails(255, "alice ended this session")

	g.Run("alice", "workspace stop "+bobsID).OK()
	bobs.Wait().Fails(255, "alice stopped")
	g.Run("alice", "workspace delete --yes "+bobsID).OK()
	if left := g.Workspaces("bob"); len(left) != 0 {
		t.Errorf("bob still has %v", left)
	}
}

func TestAccessRevocation(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.AddUser("bob")
	g.Feed(g.Key("laptop"), "bob", "key add").OK()
	laptop := []string{"-i", g.Path("laptop")}
	stolen, kept := g.Hold("bob+api", laptop...), g.Hold("bob+api")
	master := g.Open("bob", "", append(laptop, "-N", "-v")...).Expect("Authenticated")

	fingerprint := strings.Fields(rig.Sh(t, g.Dir, "ssh-keygen -lf laptop.pub"))[1]
	g.Run("bob", "key remove --yes "+fingerprint).OK()
	stolen.Wait().Fails(255, "was removed")
	master.Wait().Fails(255)
	g.Run("bob", "whoami", laptop...).Fails(255, "Permission denied")
	kept.Type("still here\n")
	kept.Expect("still here")

	g.Run("alice", "user remove bob --yes").OK()
	kept.Wait().Fails(255, "was removed")
	if all := g.Workspaces("alice"); len(all) != 1 || all[0].Phase != "sleeping" {
		t.Errorf("bob's workspace should be kept, asleep: %v", all)
	}

	// A key from --admin-keys does not come back with a restart, and a new one there gets in.
	g.Feed(g.Key("second"), "alice", "key add").OK()
	g.Run("alice", "key remove --yes "+strings.Fields(rig.Sh(t, g.Dir, "ssh-keygen -lf alice.pub"))[1]).OK()
	g.Stop(syscall.SIGTERM)
	rig.Write(t, g.Path("alice.pub"), rig.Read(t, g.Path("alice.pub"))+g.Key("rescue"))
	g.Start().Run("alice", "whoami", "-i", g.Path("rescue")).OK()
	rig.Sh(t, g.Dir, "rm alice.pub")
	g.Run("alice", "whoami").Fails(255, "Permission denied")
}

func TestAccessLimitsBeforeAuthentication(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.Start(t, "--login-timeout", "1h")
	dial := func(g *rig.Gateway) net.Conn {
		conn, err := net.Dial("tcp", g.SSH)
		rig.Check(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		_, err = io.WriteString(conn, "SSH-2.0-idler\r\n")
		rig.Check(t, err)
		return conn
	}
	awaitDrop := func(conn net.Conn) {
		rig.Check(t, conn.SetDeadline(time.Now().Add(rig.Timeout)))
		if _, err := io.Copy(io.Discard, conn); err != nil && !strings.Contains(err.Error(), "reset") {
			t.Fatalf("the connection was kept: %v", err)
		}
	}
	oldest := dial(g)
	for range 200 {
		dial(g)
	}
	awaitDrop(oldest)
	g.Run("alice", "whoami").OK()

	var many []string
	for _, name := range strings.Split("a b c d e f g h i j k l m n o p q r s t u", " ") {
		g.Key(name)
		many = append(many, "-i", g.Path(name))
	}
	g.Run("alice", "whoami", append(slices.Clone(many[:30]), "-i", g.Path("alice"))...).OK()
	g.Run("alice", "whoami", append(many, "-i", g.Path("alice"))...).Fails(255, "too many authentication failures")

	awaitDrop(dial(rig.Start(t, "--login-timeout", "200ms")))
}

func TestSSHGeneratedConfig(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice", "workspace start api+Fix~Login").OK()
	g.Run("alice", `workspace start 'api+fix-login%d$x'`).OK()
	rig.Write(t, g.Path("generated"), g.Run("alice", "ssh-config").OK()+"\n"+rig.Read(t, g.Config)+"  IdentityFile "+g.Path("alice")+"\n")
	for alias, branch := range map[string]string{"postern-api": "main", "postern-api-fix-login": "Fix/Login", "postern-api-fix-login-d-x": "fix-login%d$x"} {
		rig.Run(t, exec.Command("ssh", "-F", g.Path("generated"), alias, "git branch --show-current")).Prints(branch)
	}
}
