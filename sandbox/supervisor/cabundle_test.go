//go:build linux

package supervisor

import (
	"crypto/x509"
	"encoding/pem"
	"os/exec"
	"strings"
	"testing"
)

// rootsOf runs script in an empty image, where `cert NAME FILE [TYPE]` adds a PEM block that holds NAME.
func rootsOf(t *testing.T, script string, env map[string]string) string {
	t.Helper()
	cmd := exec.Command("bash", "-ec", `cert() { mkdir -p $(dirname $2); printf -- '# %s\n-----BEGIN %s-----\n%s\n-----END %s-----\n' $1 "${3:-CERTIFICATE}" $(printf $1 | base64) "${3:-CERTIFICATE}" >>$2; }
mkdir -p etc/ssl/certs etc/pki/tls/certs; `+script)
	cmd.Dir = t.TempDir()
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return imageRoots(cmd.Dir, func(name string) string { return env[name] })
}

func TestTheBundleHasTheImagesRoots(t *testing.T) {
	const fedora, debian = "cert public etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem; ", " etc/ssl/certs/ca-certificates.crt"
	for name, c := range map[string]struct {
		script string
		env    map[string]string
		want   string
	}{
		"Debian":               {script: "cert public" + debian + "; cert snakeoil etc/ssl/certs/other.pem", want: "public"},
		"Fedora 44":            {script: fedora, want: "public"},
		"openSUSE":             {script: "cert public var/lib/ca-certificates/ca-bundle.pem", want: "public"},
		"Nix":                  {script: "cert public etc/ssl/certs/ca-bundle.crt", want: "public"},
		"only a folder":        {script: "cert a etc/ssl/certs/a.pem; cert b etc/ssl/certs/b.pem; ln -s a.pem etc/ssl/certs/0.0", want: "a b"},
		"an empty bundle":      {script: fedora + ":>" + debian, want: "public"},
		"only a comment":       {script: fedora + "echo '# generated' >" + debian, want: "public"},
		"a dangling link":      {script: fedora + "ln -s missing" + debian, want: "public"},
		"a pipe":               {script: fedora + "mkfifo" + debian, want: "public"},
		"a device":             {script: fedora + "ln -s /dev/zero" + debian, want: "public"},
		"the image's own file": {fedora + "cert own own.pem; cert key own.pem 'PRIVATE KEY'", map[string]string{"SSL_CERT_FILE": "/own.pem"}, "own"},
		"a missing own file":   {fedora, map[string]string{"SSL_CERT_FILE": "/own.pem"}, "public"},
		"Node's extra file":    {fedora + "cert own own.pem", map[string]string{"NODE_EXTRA_CA_CERTS": "/own.pem"}, "own public"},
	} {
		var got []string
		for block, rest := pem.Decode([]byte(rootsOf(t, c.script, c.env))); block != nil; block, rest = pem.Decode(rest) {
			got = append(got, string(block.Bytes))
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %.20q, want %s", name, got, c.want)
		}
	}
}

func TestAnImageWithoutRootsGetsThePublicOnes(t *testing.T) {
	for block, rest := pem.Decode([]byte(rootsOf(t, "true", nil))); block != nil; block, rest = pem.Decode(rest) {
		if root, err := x509.ParseCertificate(block.Bytes); err == nil && root.Subject.CommonName == "ISRG Root X1" {
			return
		}
	}
	t.Error("the root of Let's Encrypt is missing")
}
