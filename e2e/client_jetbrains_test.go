package e2e

import (
	"context"
	"io"
	"net/http"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/e2e/rig"
)

// dialAsClient gives x/crypto's client another's banner, which is all that a server knows of a client's kind.
func (b clientFixture) dialAsClient(version, login string) *ssh.Client {
	b.t.Helper()
	client := rig.Of(ssh.Dial("tcp", b.SSH, &ssh.ClientConfig{
		User: login, Auth: []ssh.AuthMethod{ssh.PublicKeys(signer(b.t, b.Gateway, "alice"))},
		HostKeyCallback: ssh.InsecureIgnoreHostKey(), ClientVersion: version,
	})).OK(b.t)
	ctx, cancel := context.WithTimeout(context.Background(), rig.Timeout)
	b.t.Cleanup(cancel)
	context.AfterFunc(ctx, func() { _ = client.Close() })
	return client
}

// readThenClose runs a command as libssh2's and SSHJ's callers do: they close the channel at EOF, and
// then ask for the status. It is -1 if none came.
func readThenClose(t *testing.T, client *ssh.Client, terminal bool, command string) (output string, status int) {
	t.Helper()
	channel, requests, err := client.OpenChannel("session", nil)
	rig.Check(t, err)
	if terminal {
		rig.Of(channel.SendRequest("pty-req", true, ssh.Marshal(struct {
			Term                      string
			Cols, Rows, Width, Height uint32
			Modes                     string
		}{Term: "vt100", Cols: 80, Rows: 24}))).OK(t)
	}
	rig.Of(channel.SendRequest("exec", true, ssh.Marshal(struct{ Command string }{command}))).OK(t)
	text := rig.Of(io.ReadAll(channel)).OK(t)
	_ = channel.Close()
	status = -1
	for request := range requests {
		var exit struct{ Status uint32 }
		if request.Type == "exit-status" && ssh.Unmarshal(request.Payload, &exit) == nil {
			status = int(exit.Status)
		}
	}
	return strings.TrimSpace(strings.ReplaceAll(string(text), "\r", "")), status
}

// jetBrainsWorker stands in for the program that Gateway uploads, and a web server for the IDE that it launches.
const jetBrainsWorker = `#!/bin/sh
case $1 in
host-launch) setsid -w sh -c 'nohup ` + serveCheckout + ` >~/ide.log 2>&1 </dev/null &' ;;
host-status) grep -qs Serving ~/ide.log || exit 14; echo 'tcp://127.0.0.1:8000#jt=1' ;;
esac
`

// TestClientJetBrainsGateway replays the commands that Gateway's deployment logs show. Gateway itself uses SSHJ.
func TestClientJetBrainsGateway(t *testing.T) {
	rig.LocalOnly(t)
	b := newClientFixture(t)
	const version, marker = "SSH-2.0-IntelliJ__Gateway_GW-263.7307.184__SSHJ_0.38.1_SNAPSHOT", "REMOTE_EXEC_OUTPUT_MARKER_"
	client := b.dialAsClient(version, "alice+api")
	try := func(command string) (string, int) {
		t.Helper()
		escaped := regexp.MustCompile(`[ &$]`).ReplaceAllString("echo "+marker+" && "+command, `\$0`)
		output, status := readThenClose(t, client, true, "/bin/bash -lc "+escaped)
		_, output, found := strings.Cut(output, marker)
		if !found || status < 0 {
			t.Fatalf("%s gave the status %d, and the marker: %t", command, status, found)
		}
		return strings.TrimSpace(output), status
	}
	run := func(command string, want int) string {
		t.Helper()
		output, status := try(command)
		if status != want {
			t.Fatalf("%s exited with %d, want %d: %s", command, status, want, output)
		}
		return output
	}

	// These two come before any marker, so nothing but their answer may be printed.
	for _, probe := range [][2]string{{"uname -sm", rig.Sh(t, "", "uname -sm")}, {"echo $SHELL", "/bin/bash"}} {
		if output, status := readThenClose(t, client, true, probe[0]); output != probe[1] || status != 0 {
			t.Fatalf("%s gave %q and %d", probe[0], output, status)
		}
	}
	worker := run("echo $HOME", 0) + "/.cache/JetBrains/RemoteDev/remote-dev-worker/remote-dev-worker_83eb3f81"
	run("test -f "+worker, 1)
	run("mkdir -p "+path.Dir(worker), 0)
	files := rig.Of(sftp.NewClient(client)).OK(t)
	upload := rig.Of(files.Create(worker + ".1.tmp")).OK(t)
	rig.Of(io.WriteString(upload, jetBrainsWorker)).OK(t)
	rig.Check(t, upload.Close())
	rig.Check(t, files.Close())
	run("mv "+worker+".1.tmp "+worker, 0)
	run("chmod 755 "+worker, 0)
	run(worker+" host-status --project-path=/workspace", 14)
	run(worker+" host-launch --project-path=/workspace", 0)

	// The IDE outlives the connection that launched it, and Gateway joins it through a forward.
	rig.Check(t, client.Close())
	client = b.dialAsClient(version, "alice+api")
	var link string
	rig.Eventually(t, "the IDE has a join link", func() bool {
		link, _ = try(worker + " host-status --project-path=/workspace")
		return link != ""
	})
	address, _, _ := strings.Cut(strings.TrimPrefix(link, "tcp://"), "#")
	ide := webClient{&http.Client{Transport: &http.Transport{DialContext: client.DialContext}}, t}
	ide.get("http://"+address+"/README").is(http.StatusOK, "api.git")
}
