package e2e

import (
	"io"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// TestClientZed replays the commands of Zed's crates/remote/src/transport/ssh.rs. A script stands in for its server.
func TestClientZed(t *testing.T) {
	rig.LocalOnly(t)
	b := newClientFixture(t, "sftp", "scp", "gzip")
	const destination, server = "alice%2Bapi@gateway", ".zed_server/zed-remote-server-stable-1.0.0"
	common := []string{"-F", b.Config, "-i", "alice", "-o", "ControlPath=" + b.Path("ssh.sock")}
	// With ProxyCommand, a command that misses the master fails, and does not connect by itself.
	shared := func(tool string, args ...string) *exec.Cmd {
		return b.tool(tool, slices.Concat(common, []string{"-o", "ControlMaster=no", "-o", "ProxyCommand=false"}, args)...)
	}
	run := func(cmd *exec.Cmd, input string) rig.Result {
		cmd.Stdin = strings.NewReader(input)
		return rig.Run(t, cmd)
	}
	inHome := func(command string) *exec.Cmd { return shared("ssh", "-T", destination, "cd; "+command) }

	// Zed takes the end of the master's stdout to mean that it has logged in.
	master := b.tool("ssh", slices.Concat(common, []string{"-N", "-o", "ControlPersist=no", "-o", "ControlMaster=yes", destination})...)
	stdout := rig.Of(master.StdoutPipe()).OK(t)
	rig.Check(t, master.Start())
	t.Cleanup(func() { _, _ = master.Process.Kill(), master.Wait() })
	rig.Of(io.ReadAll(stdout)).OK(t)

	run(shared("ssh", "-T", destination, "cmd.exe /c ver"), "").Fails(127)
	fields := strings.Split(run(inHome("sh -s"), `printf '\000%s\000%s\000' "$SHELL" "$(uname -sm)"; cat /etc/os-release; printf '\000%s' $?`).OK(), "\x00")
	if len(fields) != 5 || fields[0] != "" || fields[1] != "/bin/bash" || !strings.HasPrefix(fields[2], "Linux ") || fields[4] != "0" {
		t.Errorf("the environment is %q", fields)
	}
	run(inHome(server+" version"), "").Fails(127)

	// The folder is made in home, and the upload names it by a relative path. sftp puts /workspace
	// before that. Where there is no sftp, Zed runs scp, which sends the path as it is.
	const upload = server + "-download-1"
	rig.Write(t, b.Path("server"), "#!/bin/sh\n[ $1 = version ] && echo 1.0.0 || exec cat\n")
	b.run("gzip", "server").OK()
	run(inHome("mkdir -p .zed_server"), "").OK()
	run(shared("sftp", "-b", "-", "--", destination), "put server.gz "+upload+".gz\n").OK()
	run(inHome("rm "+upload+".gz"), "").OK()
	run(shared("scp", "--", "server.gz", destination+":"+upload+".gz"), "").OK()
	run(inHome("sh -c 'gunzip -f "+upload+".gz && chmod 755 "+upload+" && mv "+upload+" "+server+"'"), "").OK()
	run(inHome(server+" version"), "").Prints("1.0.0")

	// Its messages travel on the proxy's stdin and stdout, while terminals and forwards share the connection.
	proxy := rig.Spawn(t, inHome("env "+server+" proxy --identifier workspace-1"))
	proxy.Type("\x05\x00\x00\x00ping\n")
	proxy.Expect("\x05\x00\x00\x00ping\n")
	terminal := rig.NewTTY(t, shared("ssh", "-q", "-t", "-L", b.host+":9000:localhost:8000", destination, "cd /workspace && exec env TERM=xterm-256color /bin/bash -l"), 100, 30)
	terminal.Type(serveCheckout + "\r").Expect("Serving")
	requireReadme(t, b.host+":9000")
	rig.Check(t, proxy.Stdin.Close())
	proxy.Wait().OK()
	b.Run("alice+api", "git status --porcelain --ignored").Prints("")
}
