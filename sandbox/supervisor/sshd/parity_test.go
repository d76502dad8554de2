//go:build linux

package sshd_test

import (
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"sync"
	"testing"

	gliderssh "github.com/gliderlabs/ssh"
	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/e2e/parity"
	"github.com/postern-ssh/postern/sandbox/supervisor/sshd"
)

// The server gets a process of its own, since its reaper would collect the test's ssh clients.
func TestParity(t *testing.T) {
	root := t.TempDir()
	key, _ := newKey(t)
	block, err := ssh.MarshalPrivateKey(key, "")
	check(t, err)
	check(t, os.WriteFile(root+"/key", pem.EncodeToMemory(block), 0o600))

	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	socket, err := l.File()
	check(t, err)
	self, err := os.Executable()
	check(t, err)
	server := exec.Command(self, "serve-ssh")
	server.Env = append(os.Environ(), "GORACE=halt_on_error=1")
	server.Dir, server.Stderr, server.ExtraFiles = root, os.Stderr, []*os.File{socket}
	check(t, server.Start())
	check(t, socket.Close())
	check(t, l.Close())
	t.Cleanup(func() {
		_ = server.Process.Kill()
		if _ = server.Wait(); server.ProcessState.Exited() {
			t.Errorf("the server ended by itself: %v", server.ProcessState)
		}
	})

	check(t, os.WriteFile(root+"/config", fmt.Appendf(nil, `Host sandbox
HostName 127.0.0.1
Port %d
IdentityFile %s/key
IdentitiesOnly yes
StrictHostKeyChecking no
UserKnownHostsFile /dev/null
`, l.Addr().(*net.TCPAddr).Port, root), 0o600))
	parity.Run(t, root+"/config", "sandbox")
}

func serveInheritedListener() error {
	root, err := os.Getwd()
	if err != nil {
		return err
	}
	text, err := os.ReadFile("key")
	if err != nil {
		return err
	}
	key, err := ssh.ParsePrivateKey(text)
	if err != nil {
		return err
	}
	server, login, err := newServer(root)
	if err != nil {
		return err
	}
	l, err := net.FileListener(os.NewFile(3, "listener"))
	if err != nil {
		return err
	}
	for {
		socket, err := l.Accept()
		if err != nil {
			return err
		}
		go serveConn(server, login, socket, key)
	}
}

// serveConn serves the handlers without NSSH1 and the hello, which OpenSSH cannot send.
func serveConn(server *sshd.Server, login sshd.Login, socket net.Conn, key ssh.Signer) {
	c := server.NewConnection()
	var once sync.Once
	start := func(ctx gliderssh.Context) {
		once.Do(func() {
			login.ClientVersion = ctx.ClientVersion()
			c.Start(ctx.Value(gliderssh.ContextKeyConn).(ssh.Conn), login)
		})
	}
	direct := &gliderssh.Server{
		Version:          "OpenSSH_9.2 Postern",
		HostSigners:      []gliderssh.Signer{key},
		PublicKeyHandler: func(_ gliderssh.Context, k gliderssh.PublicKey) bool { return gliderssh.KeysEqual(k, key.PublicKey()) },
		ChannelHandlers:  map[string]gliderssh.ChannelHandler{},
		RequestHandlers:  map[string]gliderssh.RequestHandler{},
	}
	service := c.Service()
	for name, handle := range service.Channels {
		direct.ChannelHandlers[name] = func(_ *gliderssh.Server, _ *ssh.ServerConn, open ssh.NewChannel, ctx gliderssh.Context) {
			start(ctx)
			handle(open)
		}
	}
	for name, handle := range service.Requests {
		direct.RequestHandlers[name] = func(ctx gliderssh.Context, _ *gliderssh.Server, req *ssh.Request) (bool, []byte) {
			start(ctx)
			return handle(req)
		}
	}
	direct.HandleConn(socket)
	once.Do(func() {}) // a late handler must not start a closed connection
	c.Close()
}
