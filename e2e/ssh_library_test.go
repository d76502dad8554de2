package e2e

import (
	"crypto/ed25519"
	"crypto/sha256"
	"io"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/keys"
)

// These tests use x/crypto's client, for what OpenSSH's cannot be made to send.

func dialAs(g *rig.Gateway, login string, signers ...ssh.Signer) (*ssh.Client, error) {
	return ssh.Dial("tcp", g.SSH, &ssh.ClientConfig{User: login, Auth: []ssh.AuthMethod{ssh.PublicKeys(signers...)}, HostKeyCallback: ssh.InsecureIgnoreHostKey()})
}

func signer(t *testing.T, g *rig.Gateway, name string) ssh.Signer {
	key, err := ssh.ParsePrivateKey([]byte(rig.Read(t, g.Path(name))))
	rig.Check(t, err)
	return key
}

// securityKey does in software what a FIDO token does, as OpenSSH's PROTOCOL.u2f lays out.
type securityKey struct {
	private ed25519.PrivateKey
	touched byte
}

func (k securityKey) PublicKey() ssh.PublicKey {
	key, _ := ssh.ParsePublicKey(ssh.Marshal(struct{ Type, Key, Application string }{ssh.KeyAlgoSKED25519, string(k.private[32:]), "ssh:"}))
	return key
}

func (k securityKey) Sign(_ io.Reader, data []byte) (*ssh.Signature, error) {
	application, message, rest := sha256.Sum256([]byte("ssh:")), sha256.Sum256(data), []byte{k.touched, 0, 0, 0, 1}
	signed := append(append(application[:], rest...), message[:]...)
	return &ssh.Signature{Format: ssh.KeyAlgoSKED25519, Blob: ed25519.Sign(k.private, signed), Rest: rest}, nil
}

func TestAccessBySecurityKey(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.Start(t)
	private := ed25519.NewKeyFromSeed(make([]byte, 32))
	g.Feed(keys.Line(securityKey{private, 1}.PublicKey()), "alice", "key add").OK()
	client, err := dialAs(g, "alice", securityKey{private, 1})
	rig.Check(t, err)
	rig.Check(t, client.Close())
	if _, err := dialAs(g, "alice", securityKey{private, 0}); err == nil {
		t.Error("a signature without a touch was accepted")
	}
}

// impostor names one key and signs with another.
type impostor struct {
	ssh.Signer
	claimed ssh.PublicKey
}

func (i impostor) PublicKey() ssh.PublicKey { return i.claimed }

func TestAccessNeedsThePrivateKey(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.Start(t)
	g.AddUser("bob")
	if _, err := dialAs(g, "alice", impostor{signer(t, g, "bob"), signer(t, g, "alice").PublicKey()}, signer(t, g, "bob")); err == nil {
		t.Error("bob got in as alice")
	}
}

// Libraries wait for each reply before they send the next request, also while the workspace is being made.
func TestSSHClientThatWaitsForEachReply(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	client, err := dialAs(g, "alice+api", signer(t, g, "alice"))
	rig.Check(t, err)
	defer client.Close()
	session, err := client.NewSession()
	rig.Check(t, err)
	rig.Check(t, session.Setenv("GREETING", "hello"))
	stdout, err := session.StdoutPipe()
	rig.Check(t, err)
	rig.Check(t, session.Start("echo $GREETING; exec sleep 600"))
	line := make([]byte, 6)
	_, err = io.ReadFull(stdout, line)
	rig.Check(t, err)
	rig.Check(t, session.Signal(ssh.SIGUSR1))
	if exit, ok := session.Wait().(*ssh.ExitError); !ok || exit.Signal() != "USR1" || string(line) != "hello\n" { //nolint:errorlint // Wait returns it bare
		t.Errorf("got %q and %v", line, exit)
	}

	// As under sshd, the status comes although a background job keeps the output open, and after the last byte.
	channel, requests, err := client.OpenChannel("session", nil)
	rig.Check(t, err)
	_, err = channel.SendRequest("exec", true, ssh.Marshal(struct{ Command string }{"head -c 1500000 /dev/zero; sleep 600 & exit 4"}))
	rig.Check(t, err)
	for request := range requests {
		if request.Type == "exit-status" {
			break
		}
	}
	rig.Check(t, client.Close())
	_ = client.Wait()
	if arrived, _ := io.Copy(io.Discard, channel); arrived != 1500000 {
		t.Errorf("%d bytes came before the status", arrived)
	}
}

func TestSSHNoMoreSessionsAppliesToCommands(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.Start(t)
	client := rig.Of(dialAs(g, "alice", signer(t, g, "alice"))).OK(t)
	defer client.Close()
	session := rig.Of(client.NewSession()).OK(t)
	if granted, _, err := client.SendRequest("no-more-sessions@openssh.com", true, nil); !granted {
		t.Fatalf("the request was refused: %v", err)
	}
	rig.Check(t, session.Run("whoami"))
	if _, err := client.NewSession(); err == nil {
		t.Error("a further session was opened")
	}
}
