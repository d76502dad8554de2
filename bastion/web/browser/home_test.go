package browser

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/driver/drivertest"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

func TestARefusedKeyStaysInTheFieldUnlessItMayBeSecret(t *testing.T) {
	s := newScene(t)
	c := s.signedIn(s.alice)
	public, private := newKey(t)
	line := keys.Line(public)
	for _, text := range []string{line[:50], line[:45] + "\n" + line[45:], `"` + line + `"`, "no-pty " + line, line[len("ssh-ed25519 "):], "id_ed25519.pub", " "} {
		_, form, _ := strings.Cut(c.submit(home, url.Values{"keys": {text}}).is(http.StatusBadRequest).lacks("stdin").body, `id="add-key"`)
		if !strings.Contains(form, `role="alert"`) || !strings.Contains(form, text+"</textarea>") {
			t.Errorf("for %q, the form is %s", text, form)
		}
	}

	openSSH, err := ssh.MarshalPrivateKey(private, "")
	check(t, err)
	curve, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	sec1, err := x509.MarshalECPrivateKey(curve)
	check(t, err)
	pkcs8, err := x509.MarshalPKCS8PrivateKey(private)
	check(t, err)
	weak, err := rsa.GenerateKey(rand.Reader, 1024)
	check(t, err)
	for _, der := range [][]byte{openSSH.Bytes, sec1, pkcs8, x509.MarshalPKCS1PrivateKey(weak)} {
		whole, body := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})), base64.StdEncoding.EncodeToString(der)
		for _, text := range []string{whole, body, body[20:], line + "\n" + whole, line + "\n" + body, "PuTTY-User-Key-File-3: " + line + "\n" + body[20:]} {
			c.submit(home, url.Values{"keys": {text}}).is(http.StatusBadRequest, "may be a secret").lacks(body[30:60])
		}
	}
}

func TestKeysAreRemovedAfterAQuestion(t *testing.T) {
	s := newScene(t)
	c := s.signedIn(s.bob)
	of := func(fingerprint string) url.Values { return url.Values{"fingerprint": {fingerprint}} }
	spare, _ := newKey(t)
	c.submit(home, url.Values{"keys": {keys.Line(spare) + " laptop"}}).is(http.StatusOK, "ssh -p 2222 bob@ssh.example.test", removeKeyPath)
	fingerprint := ssh.FingerprintSHA256(spare)
	c.open(home+removeKeyPath+"?"+of(fingerprint).Encode()).is(http.StatusOK, "laptop").lacks("signed out", "only key")
	c.submit(home+removeKeyPath, of(fingerprint)).is(http.StatusOK, "Removed").lacks("laptop")
	c.submit(home+removeKeyPath, of(s.alice.Fingerprint)).is(http.StatusNotFound, "no key with that fingerprint")

	c.open(home+removeKeyPath+"?"+of(s.bob.Fingerprint).Encode()).is(http.StatusOK, "signed out", "only key")
	c.submit(home+removeKeyPath, of(s.bob.Fingerprint)).is(http.StatusUnauthorized, "the key is removed")
	c.open(home).is(http.StatusUnauthorized)
}

func TestSharedPortsAreListed(t *testing.T) {
	s := newScene(t)
	bob := s.signedIn(s.bob)
	bob.open(home).lacks("Shared with you", s.id)
	s.share("3000")
	bob.open(home).is(http.StatusOK, "Shared with you", s.at("3000"), "alice")
	s.signedIn(s.alice).open(home).lacks("Shared with you")
	s.newClient().open(s.link(s.bob, s.at("3000"))).is(http.StatusServiceUnavailable, letIn)

	for _, port := range []string{"300", "ide"} {
		if _, err := s.Ports.Unshare(s.alice, s.id, port); fault.KindOf(err) != fault.NotFound {
			t.Errorf("unsharing %s gives %v", port, err)
		}
	}
	_, err := s.Ports.Unshare(s.alice, s.id, "3000")
	check(t, err)
	bob.open(home).lacks(s.id)
}

func TestAFailedIDESaysSo(t *testing.T) {
	s := newScene(t)
	s.below.Driver.Handle(protocol.IDEStatusTask, drivertest.Prints(protocol.IDEStatus{State: protocol.IDEOff}))
	s.below.Driver.Handle(protocol.IDEStartTask, drivertest.Prints(protocol.IDEStatus{State: protocol.IDEFailed, Reason: "libfoo is missing"}))
	if _, err := s.IDEs.Open(t.Context(), s.alice, s.id, control.Visitor{}); err == nil {
		t.Fatal("the IDE started")
	}
	s.signedIn(s.alice).open(home).is(http.StatusOK, ">failed<", "libfoo is missing", "Try again")
}
