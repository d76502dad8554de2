package e2e

import (
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestSSHClientWithoutEd25519(t *testing.T) {
	rig.LocalOnly(t)
	b := newClientFixture(t)
	b.Feed(b.Key("nist", "-t", "ecdsa"), "alice", "key add").OK()
	fips := []string{
		"-i", b.Path("nist"), "-o", "UserKnownHostsFile=" + b.Path("nist_hosts"), "-o", "HostKeyAlias=gateway", "-o", "RekeyLimit=16K",
		"-o", "HostKeyAlgorithms=ecdsa-sha2-nistp256,rsa-sha2-512", "-o", "PubkeyAcceptedAlgorithms=ecdsa-sha2-nistp256", "-o", "KexAlgorithms=ecdh-sha2-nistp256",
	}
	if got := len(b.Run("alice+api", "head -c 100000 /dev/zero | tr '\\0' x", fips...).OK()); got != 100000 {
		t.Errorf("%d bytes came through the rekeying", got)
	}
	tunnel := throughTunnel(t, "ws://"+b.HTTP, tunnelToken(b.Gateway, "api"))
	b.Run("alice+api", "cat README", append(append(fips, "-o", "StrictHostKeyChecking=yes"), tunnel...)...).Prints("api.git")

	// Go's client puts ECDSA first, and has pinned only the Ed25519 key.
	client, err := ssh.Dial("tcp", b.SSH, &ssh.ClientConfig{
		User: "alice", Auth: []ssh.AuthMethod{ssh.PublicKeys(signer(t, b.Gateway, "alice"))},
		HostKeyCallback: rig.Of(knownhosts.New(b.Path("known_hosts"))).OK(t),
	})
	rig.Check(t, err)
	rig.Check(t, client.Close())
}
