package bastion

import (
	"bytes"
	"crypto/ed25519"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/link"
)

// runHandshake runs a handshake, and returns the server's end. prepare stands between the accepted socket and x/crypto.
func runHandshake(t *testing.T, ciphers []string, prepare func(net.Conn, *ssh.ServerConfig) net.Conn, waits bool) *ssh.ServerConn {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	near, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = near.Close() })
	client := near
	if waits {
		client = &waitingClient{Conn: near, heard: make(chan struct{})}
	}
	go func() {
		_, _, _, _ = ssh.NewClientConn(client, "", &ssh.ClientConfig{
			Config: ssh.Config{Ciphers: ciphers}, HostKeyCallback: ssh.InsecureIgnoreHostKey(), ClientVersion: "SSH-2.0-OpenSSH_9.2p1 Debian-2+deb12u7",
		})
	}()
	far, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = far.Close() })
	hostKey, _ := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	config := &ssh.ServerConfig{Config: modernAlgorithms(), ServerVersion: banner, NoClientAuth: true}
	config.AddHostKey(hostKey)
	conn, _, _, err := ssh.NewServerConn(prepare(far, config), config)
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func cipherOf(conn *ssh.ServerConn) string {
	return conn.Conn.(ssh.AlgorithmsConnMetadata).Algorithms().Read.Cipher
}

func withPreferredGCM(conn net.Conn, config *ssh.ServerConfig, timeout time.Duration) net.Conn {
	conn, offer := peekKexInit(conn, config.ServerVersion, func([]byte) time.Duration { return timeout })
	offer.preferGCM(config)
	return conn
}

func TestPreferGCM(t *testing.T) {
	const chacha, ctr, gcm = ssh.CipherChaCha20Poly1305, ssh.CipherAES128CTR, ssh.CipherAES256GCM
	for _, c := range []struct {
		client  string
		ciphers []string
		want    string
	}{
		{"OpenSSH by default", []string{chacha, ctr, gcm}, gcm},
		{"Dropbear", []string{chacha, ctr}, chacha},
		{"one that insists", []string{chacha}, chacha},
		{"one that prefers CTR", []string{ctr, chacha, gcm}, ctr},
	} {
		if !gcmIsFast {
			c.want = c.ciphers[0]
		}
		conn := runHandshake(t, c.ciphers, func(conn net.Conn, config *ssh.ServerConfig) net.Conn {
			return link.Batched(withPreferredGCM(conn, config, time.Minute))
		}, false)
		if got := cipherOf(conn); got != c.want {
			t.Errorf("%s got %s, want %s", c.client, got, c.want)
		}
	}
}

// waitingClient is a client that sends its banner, and then nothing until the server has sent its KEXINIT.
type waitingClient struct {
	net.Conn
	banner bool
	heard  chan struct{}
	once   sync.Once
}

func (m *waitingClient) Read(p []byte) (int, error) {
	n, err := m.Conn.Read(p)
	if n > 1 { // x/crypto reads a banner by the byte
		m.once.Do(func() { close(m.heard) })
	}
	return n, err
}

func (m *waitingClient) Write(p []byte) (int, error) {
	if m.banner {
		<-m.heard
	}
	m.banner = true
	return m.Conn.Write(p)
}

func TestClientThatWaitsForTheServersKexInit(t *testing.T) {
	conn := runHandshake(t, []string{ssh.CipherChaCha20Poly1305, ssh.CipherAES256GCM}, func(conn net.Conn, config *ssh.ServerConfig) net.Conn {
		return link.Batched(withPreferredGCM(conn, config, time.Millisecond))
	}, true)
	if got := cipherOf(conn); got != ssh.CipherChaCha20Poly1305 {
		t.Errorf("it got %s, want its first choice", got)
	}
}

func TestOnlyClientsThatSendKexInitFirstAreAwaited(t *testing.T) {
	for version, want := range map[string]bool{
		"OpenSSH_8.7": true, "JSCH-0.1.54": true, "JSCH_0.2.17": true, "Go": true, "libssh_0.10.6": true, "libssh2_1.10.0": true,
		"Renci.SshNet.SshClient.0.0.1": false, "libssh_0.7.5": false, "GoAnywhere": false, "": false,
	} {
		if got := kexInitTimeout([]byte("SSH-2.0-"+version+"\r\n")) > nearbyRoundTrip; got != want {
			t.Errorf("%q is awaited: %v", version, got)
		}
	}
}

func TestQuickAcknowledgementsOutlastTheHandshake(t *testing.T) {
	h := handshake{server: new(Server)}
	var left int
	runHandshake(t, nil, func(conn net.Conn, config *ssh.ServerConfig) net.Conn {
		h.conn = newClientConn(conn)
		config.NoClientAuthCallback = func(ssh.ConnMetadata) (*ssh.Permissions, error) {
			left = h.conn.quickReads // the client is waiting, so nothing is being read
			return nil, nil
		}
		return h.transport(h.conn, config)
	}, false)
	if left < loginReads/2 {
		t.Errorf("%d of %d are left for the keys and the session", left, loginReads)
	}
}

func FuzzKexInit(f *testing.F) {
	list := strings.Join([]string{ssh.CipherChaCha20Poly1305, ssh.CipherAES128GCM}, ",")
	payload := append(append([]byte{4, 20}, make([]byte, 16)...), ssh.Marshal(struct{ A, B, C, D string }{"", "", list, list})...)
	f.Add(ssh.Marshal(struct{ Packet []byte }{payload}))
	f.Add([]byte("\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, opening []byte) {
		var config ssh.ServerConfig
		readKexInit(bytes.NewReader(opening)).preferGCM(&config)
		if config.Ciphers != nil && bytes.Count(opening, []byte("-gcm@openssh.com")) < 2 {
			t.Error("a client would be offered only what it does not have")
		}
	})
}
