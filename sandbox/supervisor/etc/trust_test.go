//go:build linux

package etc

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/sandbox/supervisor/truststore"
)

// trustPrelude has `put FILE PATH`, and an empty JKS with Java's usual password.
const trustPrelude = `put() { mkdir -p $(dirname $2); cp ../$1 $2; }
jks() { mkdir -p $(dirname $1); h='\xfe\xed\xfe\xed\0\0\0\2\0\0\0\0'; { printf $h; printf "\0c\0h\0a\0n\0g\0e\0i\0tMighty Aphrodite$h" | openssl sha1 -binary; } >$1; }
`

func shell(t testing.TB, dir, script string) string {
	t.Helper()
	cmd := exec.Command("bash", "-ec", trustPrelude+script)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "LC_ALL=C")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

// newTrust makes the certificates gate, old and public beside a tree, and fills that with script.
func newTrust(t testing.TB, script string) (trust Trust, dir string) {
	dir = t.TempDir() + "/tree"
	gate := shell(t, dir[:len(dir)-5], `mkdir tree; for name in gate old public; do
openssl req -x509 -newkey ed25519 -nodes -keyout /dev/null -subj "/CN=$(test $name = public || echo Postern gate) CA" -out $name 2>/dev/null; done; cat gate`)
	shell(t, dir, script)
	root, err := os.Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = root.Close() })
	return Trust{Tree: Image{root}, Certificates: truststore.Parse(gate), Root: true}, dir
}

func TestTrustInEachLayout(t *testing.T) {
	const (
		debian = "put public etc/ssl/certs/ca-certificates.crt; "
		links  = "etc/ssl/certs/HASH.0 etc/ssl/certs/ca-certificates.crt "
		single = "etc/ssl/certs/NAME.pem "
		anchor = "usr/local/share/ca-certificates/NAME.crt"
	)
	for name, c := range map[string]struct{ script, want string }{
		"Debian": {
			debian + "jks etc/ssl/certs/java/cacerts; mkdir -p usr/lib/jvm/17/lib/security; ln -s /etc/ssl/certs/java/cacerts usr/lib/jvm/17/lib/security",
			links + "etc/ssl/certs/java/cacerts " + single + anchor,
		},
		"Alpine": {debian + "ln -s certs/ca-certificates.crt etc/ssl/cert.pem", links + single + anchor},
		"Fedora": {
			`put public etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem; jks etc/pki/ca-trust/extracted/java/cacerts; mkdir -p etc/ssl etc/pki/{tls/certs,ca-trust/source/anchors}
ln -s ../pki/tls/certs etc/ssl; ln -s /etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem etc/pki/tls/certs/ca-bundle.crt`,
			"etc/pki/ca-trust/extracted/java/cacerts etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem etc/pki/ca-trust/source/anchors/NAME.crt etc/pki/tls/certs/HASH.0 etc/pki/tls/certs/NAME.pem",
		},
		"JDKs": {
			"jks home8/jre/lib/security/cacerts; ln -s home8 java; jks jdk/lib/security/cacerts; put public jdk/bin/java; mkdir bin; ln -s /jdk/bin/java bin; jks opt/x/lib/security/cacerts",
			"home8/jre/lib/security/cacerts jdk/lib/security/cacerts opt/x/lib/security/cacerts " + anchor,
		},
		"a hash that is taken": {debian + "put old etc/ssl/certs/$(openssl x509 -noout -hash <../old).0", strings.Replace(links, ".0", ".1", 1) + single + anchor},
		"no store":             {"true", anchor},
		"links that lead out":  {"mkdir -p etc/ssl/certs; ln -s $PWD/../public etc/ssl/certs/ca-certificates.crt; ln -s ../../../public etc/ssl/cert.pem; ln -s $PWD/.. usr", "etc/ssl/certs/HASH.0 " + single + anchor},
		"files in the way":     {"mkdir -p etc/ssl; mkfifo etc/ssl/cert.pem; touch etc/ssl/certs usr", ""},
	} {
		trust, _ := newTrust(t, c.script)
		trust.Env = []string{"PATH=/bin", "JAVA_HOME=/java"}
		layer := t.TempDir()
		for _, file := range trust.Files() {
			if err := file.Write(layer); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
		gate := trust.Certificates[0]
		want := strings.NewReplacer("HASH", "0", "NAME", gate.Name()).Replace(c.want)
		if got := shell(t, layer, `echo $(find * ! -type d ! -name postern-gate.json | sed s/`+gate.SubjectHash()+`/0/ | sort)`); got != want {
			t.Errorf("%s:\ngot  %s\nwant %s", name, got, want)
		}
	}
}

func TestTrustKeepsOwnersAndModes(t *testing.T) {
	trust, dir := newTrust(t, "jks opt/x/lib/security/cacerts; chown -R 7:8 opt/x 2>/dev/null || true; chmod 2775 opt/x; chmod 660 opt/x/lib/security/cacerts")
	layer := t.TempDir()
	for _, file := range trust.Files() {
		if err := file.Write(layer); err != nil {
			t.Error(err)
		}
	}
	const list = "find opt -printf '%p %m %U:%G\n'"
	if got, want := shell(t, layer, list), shell(t, dir, list); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func TestUpdateReplacesAnotherGatewaysCA(t *testing.T) {
	trust, dir := newTrust(t, "{ seq 9999; cat ../public; } >../long; mv ../long ../public; put public etc/ssl/certs/ca-certificates.crt")
	if bundle := trust.CompleteBundle(); bundle != "" {
		t.Errorf("%s passes for complete", bundle)
	}
	trust.Used = true
	other := trust
	other.Certificates = truststore.Parse(shell(t, dir, "cat ../old"))
	for _, each := range []Trust{other, trust} {
		if err := each.Update(); err != nil {
			t.Fatal(err)
		}
	}
	shell(t, dir, "cat ../public ../gate | cmp - etc/ssl/certs/ca-certificates.crt; cat usr/local/share/ca-certificates/* | cmp - ../gate")
	if found, _ := trust.Tree.read("/etc/ssl/certs/" + trust.Certificates[0].SubjectHash() + ".0"); found != trust.Certificates[0].PEM() {
		t.Errorf("OpenSSL finds %q", found)
	}
	if files := trust.Files(); len(files) > 0 || trust.CompleteBundle() != Bundles[0] {
		t.Errorf("the next start would write %d files", len(files))
	}
}

func TestWriteFollowsNoLinkOut(t *testing.T) {
	layer, outside := t.TempDir(), t.TempDir()
	shell(t, layer, "ln -s "+outside+" folder; ln -s "+outside+"/x file")
	if (File{Path: "/folder/x"}).Write(layer) == nil || (File{Path: "/file"}).Write(layer) == nil || shell(t, outside, "ls") != "" {
		t.Error("a link was followed")
	}
}

// BenchmarkTrust is what a start spends on this machine's own stores.
func BenchmarkTrust(b *testing.B) {
	trust, _ := newTrust(b, "true")
	root, err := os.Open("/")
	if err != nil {
		b.Fatal(err)
	}
	defer root.Close()
	trust.Tree.Root, trust.Env = root, []string{"PATH=/usr/local/bin:/usr/bin:/bin"}
	for b.Loop() {
		trust.Files()
	}
}

func TestTrustInAHome(t *testing.T) {
	trust, dir := newTrust(t, `jks home/a/.jdks/21/lib/security/cacerts; jks other/lib/security/cacerts; ln -s /other home/a/.jdks/linked
mkdir -p home/a/.local/share/pki/nssdb home/{b,c/.pki/nssdb}; printf 'library=own\n' >home/a/.local/share/pki/nssdb/pkcs11.txt
echo private >private; ln -s /private home/c/.pki/nssdb/pkcs11.txt`)
	if got := strings.Join(trust.JavaStoresIn("/home/a"), " "); got != "/home/a/.jdks/21/lib/security/cacerts" {
		t.Errorf("the Java stores are %s", got)
	}
	for _, home := range []string{"a", "a", "b", "c"} {
		if err := trust.AddNSSModule("/home/"+home, "/db"); (err != nil) != (home == "c") {
			t.Errorf("%s: %v", home, err)
		}
	}
	module := truststore.NSSModule("/db")
	if got := shell(t, dir, "cat $(find home -name pkcs11.txt -type f | sort) private"); got != "library=own\n\n"+module+module+"private" {
		t.Errorf("got:\n%s", got)
	}
}
