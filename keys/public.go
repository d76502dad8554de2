// Package keys holds Postern's cryptography: the gateway's own keys, users'
// keys and certificates, and the NSSH1 handshake of a link.
package keys

import (
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/textfile"
)

// MaxFileSize bounds a file of public keys.
const MaxFileSize = 1 << 20

const minRSABits = 2048

// SignatureAlgorithms are the signatures accepted from users and from CAs.
var SignatureAlgorithms = []string{
	ssh.KeyAlgoED25519, ssh.KeyAlgoSKED25519,
	ssh.KeyAlgoECDSA256, ssh.KeyAlgoECDSA384, ssh.KeyAlgoECDSA521, ssh.KeyAlgoSKECDSA256,
	ssh.KeyAlgoRSASHA512, ssh.KeyAlgoRSASHA256,
}

// PublicKey is a key from a file, with its comment.
type PublicKey struct {
	ssh.PublicKey
	Comment string
}

// Line returns the key as "type base64".
func Line(key ssh.PublicKey) string {
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key)))
}

// ParsePublic reads authorized_keys lines and RFC 4716 blocks, in any mix and
// any common encoding. One bad line fails the whole file. Errors give its
// number and never its text, which may be a secret pasted by mistake.
func ParsePublic(data []byte) ([]PublicKey, error) {
	if len(data) > MaxFileSize {
		return nil, fmt.Errorf("more than %d KiB of input; give only the public key (the .pub file)", MaxFileSize>>10)
	}
	// Web pages and word processors turn spaces into no-break spaces.
	lines := strings.Split(strings.ReplaceAll(textfile.Decode(data), "\u00a0", " "), "\n")
	var found []PublicKey
	for i := 0; i < len(lines); {
		line := strings.Trim(lines[i], " \t\x1a")
		if line == "" || line[0] == '#' {
			i++
			continue
		}
		var key PublicKey
		var err error
		used := 1
		if line == rfc4716Begin {
			key, used, err = parseRFC4716(lines[i:])
		} else {
			key, err = parseLine(line)
		}
		if err == nil {
			err = checkPlain(key.PublicKey)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		key.Comment = strings.ToValidUTF8(key.Comment, "\ufffd")
		found = append(found, key)
		i += used
	}
	return found, nil
}

var errNotAKey = errors.New(`not a public key; expected one whole line such as "ssh-ed25519 AAAA… comment", as in a .pub file`)

func parseLine(line string) (PublicKey, error) {
	key, comment, options, _, err := ssh.ParseAuthorizedKey([]byte(line))
	switch {
	case err == nil && len(options) > 0 && textfile.Diagnose(options[0]) != "":
		return PublicKey{}, errors.New(textfile.Diagnose(options[0]))
	case err == nil && len(options) > 0:
		return PublicKey{}, fmt.Errorf("%s, which Postern does not enforce; if the key may have full access, remove everything before the key type", describeOption(options[0]))
	case err == nil && holdsSecondKey(comment):
		return PublicKey{}, errors.New("two keys on one line; put each on a line of its own")
	case err == nil:
		return PublicKey{key, comment}, nil
	case strings.HasPrefix(line, "PuTTY-User-Key-File"):
		return PublicKey{}, errors.New("this is a PuTTY private key; keep it secret, and give the public half: puttygen -L KEY.ppk")
	case strings.Contains(line, "PRIVATE KEY"):
		return PublicKey{}, errors.New("this is a private key; keep it secret, and give the public half: the .pub file, or ssh-keygen -y -f KEY")
	case strings.Contains(line, "PUBLIC KEY-----"):
		return PublicKey{}, errors.New("this is a PEM public key; convert it with: ssh-keygen -i -m PKCS8 -f FILE")
	case line[0] == '"' || line[0] == '\'':
		return PublicKey{}, errors.New("the line is in quotes, which echo on Windows adds; remove them")
	case textfile.Diagnose(line) != "":
		return PublicKey{}, errors.New("not a public key: " + textfile.Diagnose(line))
	}
	return PublicKey{}, errNotAKey
}

// holdsSecondKey catches `cat a.pub b.pub` where a.pub lacks its last newline.
func holdsSecondKey(comment string) bool {
	return slices.ContainsFunc(strings.Fields(comment), func(word string) bool {
		_, err := parseBlob(word)
		return err == nil
	})
}

func parseBlob(encoded string) (ssh.PublicKey, error) {
	blob, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return nil, err
	}
	return ssh.ParsePublicKey(blob)
}

// describeOption names only options that sshd knows: anything else could be a secret.
func describeOption(option string) string {
	name, _, _ := strings.Cut(strings.ToLower(option), "=")
	known := strings.Fields(`agent-forwarding cert-authority command environment expiry-time from
		no-agent-forwarding no-port-forwarding no-pty no-touch-required no-user-rc no-x11-forwarding permitlisten
		permitopen port-forwarding principals pty restrict tunnel user-rc verify-required x11-forwarding`)
	if slices.Contains(known, name) {
		return fmt.Sprintf("the key has the option %q", name)
	}
	return "the key has an option"
}

// checkPlain refuses certificates and keys that are too weak to accept.
func checkPlain(key ssh.PublicKey) error {
	const makeNew = "make a new key with: ssh-keygen -t ed25519"
	if _, ok := key.(*ssh.Certificate); ok {
		return errors.New("this is a certificate; give the plain public key, or have the gateway trust its CA with --user-ca")
	}
	if key.Type() == ssh.KeyAlgoRSA {
		if bits := rsaBits(key); bits < minRSABits {
			return fmt.Errorf("the RSA key has %d bits, and at least %d are needed; %s", bits, minRSABits, makeNew)
		}
		return nil
	}
	if !slices.Contains(SignatureAlgorithms, key.Type()) {
		return fmt.Errorf("%s keys are not accepted; %s", key.Type(), makeNew)
	}
	return nil
}

func rsaBits(key ssh.PublicKey) int {
	if holder, ok := key.(ssh.CryptoPublicKey); ok {
		if public, ok := holder.CryptoPublicKey().(*rsa.PublicKey); ok {
			return public.N.BitLen()
		}
	}
	return 0
}
