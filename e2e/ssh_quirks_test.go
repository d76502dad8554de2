package e2e

import (
	"net"
	"net/http"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestSSHClientThatClosesAtEOFGetsTheStatus(t *testing.T) {
	rig.LocalOnly(t)
	b := newClientFixture(t)
	for _, version := range []string{"SSH-2.0-libssh2_1.10.0", "SSH-2.0-SSHJ_0.38.0", "SSH-2.0-Unheard_of"} {
		if _, status := readThenClose(t, b.dialAsClient(version, "alice+api"), false, "exec >log 2>&1; seq 99999 | sort; exit 5"); status != 5 {
			t.Errorf("%s got the status %d", version, status)
		}
	}
}

// A client gives up on a server that ignores its keepalives, however long the first clone takes.
func TestSSHKeepalivesDuringCreation(t *testing.T) {
	rig.LocalOnly(t)
	t.Parallel()
	root, released := rig.TempDir(t), make(chan struct{})
	release := sync.OnceFunc(func() { close(released) })
	defer release()
	rig.NewRepo(t, root, "api.git", "main", "")
	backend := rig.GitBackend(t, root)
	g := rig.Start(t, "--repo", "api="+rig.Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		<-released
		backend.ServeHTTP(w, r)
	}))+"/api.git")

	socket := rig.Of(net.Dial("tcp", g.SSH)).OK(t)
	defer socket.Close()
	rig.Check(t, socket.SetDeadline(time.Now().Add(rig.Timeout)))
	conn, _, fromGateway, err := ssh.NewClientConn(socket, g.SSH, &ssh.ClientConfig{
		User: "alice+api", Auth: []ssh.AuthMethod{ssh.PublicKeys(signer(t, g, "alice"))}, HostKeyCallback: ssh.InsecureIgnoreHostKey(),
	})
	rig.Check(t, err)

	// Paramiko's wants no reply. JSch's, libssh2's and ssh2's do.
	for _, name := range []string{"keepalive@lag.net", "keepalive@jcraft.com", "keepalive@libssh2.org", "keepalive@openssh.com"} {
		_, _, err := conn.SendRequest(name, name != "keepalive@lag.net", nil)
		rig.Check(t, err)
	}

	// Dropbear's goes to the session, where its reply must wait for that to exec. Any packet will do for Dropbear.
	channel, requests, err := conn.OpenChannel("session", nil)
	rig.Check(t, err)
	rig.Of(channel.SendRequest("exec", false, ssh.Marshal(struct{ Command string }{"true"}))).OK(t)
	rig.Of(channel.SendRequest("keepalive@openssh.com", false, nil)).OK(t)
	// One that wants a reply is the gateway's own keepalive, which a client that talks never gets.
	if request := <-fromGateway; request == nil || request.WantReply {
		t.Fatalf("the gateway's answer is %+v", request)
	}
	release()
	if request := <-requests; request == nil || request.Type != "exit-status" || string(request.Payload) != "\x00\x00\x00\x00" {
		t.Errorf("the command ended with %+v", request)
	}
}
