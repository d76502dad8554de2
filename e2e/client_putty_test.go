package e2e

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// puttyOptions makes a key in PuTTY's own format, and adds it as its users do.
func (b clientFixture) puttyOptions() []string {
	b.run("puttygen", "-q", "-t", "ecdsa", "--new-passphrase", "/dev/null", "-o", "alice.ppk").OK()
	b.Feed(b.run("puttygen", "-p", "alice.ppk").OK(), "alice", "key add").OK()
	fingerprint := strings.Fields(b.run("ssh-keygen", "-lf", "known_hosts").OK())[1]
	return []string{"-batch", "-noagent", "-i", "alice.ppk", "-hostkey", fingerprint, "-P", b.port}
}

// This is the one that also runs on Kubernetes.
func TestClientPSCP(t *testing.T) {
	b := newClientFixture(t, "puttygen", "pscp", "psftp")
	options, remote := b.puttyOptions(), "alice+api@"+b.host
	b.writeNoise("tree/deep/two words")
	for _, protocol := range []string{"-sftp", "-scp"} {
		back := rig.TempDir(t)
		b.run("pscp", append(options, protocol, "-r", "-p", "tree", remote+":")...).OK()
		b.run("pscp", append(options, protocol, "-r", remote+":tree", back)...).OK()
		b.run("diff", "-r", "tree", back+"/tree").OK()
		b.Run("alice+api", "rm -r /workspace/tree").OK()
	}
	b.run("pscp", append(options, remote+":absent", ".")...).Fails(1, "no such file")

	rig.Write(t, b.Path("batch"), "mkdir new\ncd new\nput batch a\nchmod 751 a\nmv a b\nmget ../READ*\n")
	b.run("psftp", append(options, "-b", "batch", remote)...).OK()
	b.run("cat", "README").Prints("api.git")
	b.Run("alice+api", "stat -c '%n %a' new/*").Prints("new/b 751")
}

func TestClientPlink(t *testing.T) {
	rig.LocalOnly(t)
	b := newClientFixture(t, "puttygen", "plink")
	common := append(b.puttyOptions(), "-no-antispoof")
	b.checkLikeSSH(func(login string, options []string, command ...string) *exec.Cmd {
		return b.tool("plink", slices.Concat(common, options, []string{login + "@" + b.host}, command)...)
	})
}
