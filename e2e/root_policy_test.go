package e2e

import (
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

const (
	standInSudo = "/.postern/bin/sudo"
	pingDocker  = "curl -sS --unix-socket /var/run/docker.sock http://docker/_ping"
)

func TestRootObeysFilesystemRules(t *testing.T) {
	t.Parallel()
	g := newMachineGateway(t).Start()
	asRoot(g, "mkdir /srv/secret /srv/open; echo hunter2 >/srv/secret/file; ln -s /srv/secret /srv/before").OK()
	g.Feed(`version: 1
filesystem_policy: {read_only: [/usr, /srv/before, /srv/open/link, /tmp/link, /workspace/link], read_write: [/workspace, /tmp, /srv/open, /etc]}`, "alice", "policy set api").OK()
	g.Run("alice+api", "awk '/^Cap(Inh|Prm|Eff|Amb)/ {print $2}' /proc/self/status | sort -u; sudo id -u; "+standInSudo+" id -u").Prints("0000000000000000\n0\n0")
	asRoot(g, "for folder in /srv/open /tmp /workspace; do ln -s /srv/secret $folder/link || exit; done").OK()
	asRoot(g, eachFails(
		"cat /srv/secret/file", "touch /usr/x", "touch /x", "cat /.postern/layer/srv/secret/file", "cat /proc/1/root/srv/secret/file",
		"ln /srv/secret/file /srv/open/x", "mv /srv/secret /srv/open/x", "mount --bind /srv/secret /tmp", "unshare -m mount --bind /srv/secret /tmp",
		`postern-supervisor confine '{"Root":true}' /bin/cat cat /srv/secret/file`,
	)).Prints("")
	g.Run("alice+api", pingDocker+" >&2").Says("filesystem_policy")

	// The supervisor repairs the account and the trust stores at a wake, with root's rights.
	asRoot(g, "ln -sf /srv/secret/file /etc/group; rm -r /etc/chromium; ln -s /srv/secret /etc/chromium; sed -i /^alice:/d /etc/passwd").OK()
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice+api", "whoami").Prints("alice")
	g.Run("alice", "policy unset api").OK()
	g.Run("alice+api", "cat /srv/secret/file; ls /srv/secret").Prints("hunter2\nfile")
}

func TestRootIsOffByPolicy(t *testing.T) {
	t.Parallel()
	g := newMachineGateway(t, "--agent-command", "cat").Start()
	asRoot(g, "cp /usr/bin/id /workspace/id; chmod u+s /workspace/id; usermod -aG root alice; mkdir -m700 /private; mkdir -m777 /private/open").OK()
	g.Run("alice", "agent start api").OK()
	const probe = "./id -u; id -G; " + standInSudo + " id -u; /usr/bin/sudo id -u; "
	for _, off := range []string{"root: false", "process: {run_as_user: sandbox}\nfilesystem_policy: {read_write: [/]}"} {
		g.Feed("version: 1\n"+off, "alice", "policy set api").OK()
		g.Run("alice+api", probe+pingDocker+" >&2").Prints("1000\n1000").Says("postern: the policy turns root off")
		g.Run("alice+api", "sudo true").Fails(1, "sudo: the policy turns root off")
		inAgent(g, "sudo id -u").Prints("0")
	}
	// A named terminal has a helper with the user's uid.
	rig.NewTTY(t, g.Client("alice", "workspace attach api", "-tt"), 80, 24).Expect("new terminal")
	g.Run("alice+api", "grep NoNewPrivs /proc/$(pgrep -f 'superviso[r] screen$')/status").Prints("NoNewPrivs:\t1")
	g.Run("alice+api", "true", "-R", "/private/open/socket:/nowhere", "-o", "ExitOnForwardFailure=yes").Fails(255, "forwarding failed")

	g.Run("alice", "policy unset api").OK()
	g.Feed("version: 1\nroot: false", "alice", "policy set api:agent").OK()
	g.Run("alice+api", "sudo id -u").Prints("0")
	inAgent(g, "[ $(./id -u) = 1000 ] && sudo true").Fails(1, "the policy turns root off")
}

func TestRootIsNotForForcedCommands(t *testing.T) {
	t.Parallel()
	g := newMachineGateway(t)
	g.Key("ca")
	g.Key("carol")
	g.Flags = append(g.Flags, "--user-ca", g.Path("ca.pub"))
	g.Start().Run("alice", "user add carol").OK()
	throughForward := func(socket string) string {
		g.Open("carol+api", "echo open; cat", "-L", g.Path(socket)+":/var/run/docker.sock").Expect("open")
		return rig.Sh(t, g.Dir, "curl -so /dev/null -w '%{http_code}' --unix-socket "+socket+" http://docker/_ping || true")
	}

	rig.Sh(t, g.Dir, "ssh-keygen -q -I test -s ca -n carol carol.pub")
	if answer := throughForward("plain"); answer == "000" {
		t.Errorf("a plain login's forward gave %q", answer)
	}
	rig.Sh(t, g.Dir, `ssh-keygen -q -I test -s ca -n carol -O 'force-command=eval "$SSH_ORIGINAL_COMMAND"' carol.pub`)
	g.Run("carol+api", "id -u; sudo id -u; "+standInSudo+" id -u; "+pingDocker+" >&2").Prints("1000").Says("without a forced command")
	if answer := throughForward("forced"); answer != "000" {
		t.Errorf("a forced command's forward gave %q", answer)
	}
}
