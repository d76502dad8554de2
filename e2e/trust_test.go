//go:build linux

package e2e

import (
	"crypto/sha1"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/postern-ssh/postern/deploy/image"
	"github.com/postern-ssh/postern/e2e/parity"
	"github.com/postern-ssh/postern/e2e/rig"
)

const javaClient = `class Get { public static void main(String[] a) throws Exception { new java.net.URL(a[0]).openStream().transferTo(System.out); } }`

// startWithProvider returns the URL of a host for which the gate presents a certificate of its own.
func startWithProvider(t *testing.T, mode string) (*rig.Gateway, string) {
	rig.LocalOnly(t)
	if mode == "machine" && os.Geteuid() != 0 {
		t.Skip("a machine needs a gateway that runs as root")
	}
	up := rig.NewUpstream(t, rig.PublicIP, nil)
	g := rig.StartWithRepo(t, "--local-sandbox", mode, "--upstream-ca", up.CAFile)
	url := "https://api.example.test:" + up.TLSPort
	g.Feed("K=some-long-value\n", "alice", "provider create --type generic --auto-attach --endpoint "+url).OK()
	return g, url
}

func TestSystemStoresTrustTheGate(t *testing.T) {
	t.Parallel()
	parity.Require(t, "java", "wget", "openssl")
	for _, mode := range []string{"machine", "strict"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			g, url := startWithProvider(t, mode)
			g.Feed(javaClient, "alice+api", "cat >Get.java").OK()
			// Debian's wget has GnuTLS. OpenSSL is left with the hashed folder alone, as it is on Ubuntu 22.04.
			g.Run("alice+api", `env -i wget -qO- `+url+`/wget; env -i /usr/bin/java Get.java `+url+`/java; echo "${JAVA_TOOL_OPTIONS-quiet}"
env -i openssl s_client -no-CAfile -no-CAstore -connect `+strings.TrimPrefix(url, "https://")+` </dev/null 2>&1 | grep -e ^issuer -e ^Verification | grep -o -e 'Postern gate' -e OK
cmp $GRPC_DEFAULT_SSL_ROOTS_FILE_PATH $SSL_CERT_FILE`).Prints("ok /wget\nok /java\nquiet\nPostern gate\nOK")
		})
	}
}

func TestJavaGetsACopyOfAStoreThatCannotChange(t *testing.T) {
	t.Parallel()
	parity.Require(t, "java")
	g, url := startWithProvider(t, "strict")
	g.Feed(javaClient, "alice+api", "cat >Get.java").OK()
	g.Feed(emptyJavaStore(), "alice+api", `mkdir -p jdk/lib/security; cat >jdk/lib/security/cacerts; echo '{"containerEnv": {"JAVA_HOME": "/workspace/jdk"}}' >.devcontainer.json`).OK()
	g.Run("alice", "workspace rebuild api --yes").OK()
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice+api", "java Get.java "+url+"/copy").Says("trustStore=/.postern/run/cacerts").Prints("ok /copy")
}

func TestChromiumTrustsTheGate(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("chromium"); err != nil {
		t.Skip(err)
	}
	g, url := startWithProvider(t, "machine")
	const visit = "chromium --headless --no-sandbox --disable-gpu --disable-background-networking --disable-component-update --dump-dom 2>/dev/null "
	// Root has the policy alone, and without the policy the user has NSS.
	g.Run("alice+api", "sudo -H "+visit+url+"/policy | grep -o 'ok /policy'; sudo rm -r /etc/chromium/policies; "+visit+url+"/nss | grep -o 'ok /nss'").Prints("ok /policy\nok /nss")
}

func TestTrustOutlastsTheUsersChanges(t *testing.T) {
	t.Parallel()
	parity.Require(t, "sudo", "openssl", "/usr/sbin/update-ca-certificates")
	g, url := startWithProvider(t, "machine")
	const own, copies = "/usr/local/share/ca-certificates/own.crt", "find /.postern/layer/etc/ssl -type f 2>/dev/null; "
	get := "sudo -u nobody curl -sS " + url + "/kept; env -i curl -sS " + url + "/cleared; "
	g.Run("alice+api", copies+get).Prints("ok /kept\nok /cleared")

	// The user's own CA counts at once, and the gate's stays.
	g.Run("alice+api", "sudo openssl req -x509 -newkey ed25519 -nodes -keyout /dev/null -subj /CN=own -out "+own+" 2>/dev/null; sudo update-ca-certificates --hooksdir /none >/dev/null 2>&1; "+
		get+"openssl verify -no-CApath -no-CAstore "+own).Prints("ok /kept\nok /cleared\n" + own + ": OK")

	// A restart of the gateway changes nothing.
	const list = "ls -i /etc/ssl/certs/ca-certificates.crt; ls /usr/local/share/ca-certificates"
	before := g.Run("alice+api", list).OK()
	g.Stop(syscall.SIGINT)
	g.Start().Run("alice", "workspace stop api").OK()
	g.Run("alice+api", list).Prints(before)

	// Stores without it, as a snapshot from another gateway has them, get it at the next start.
	g.Run("alice+api", "sudo rm /usr/local/share/ca-certificates/postern-* /etc/ssl/certs/*.0 && sudo cp "+own+" /etc/ssl/certs/ca-certificates.crt && ! curl -s "+url).OK()
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice+api", get+"grep -c BEGIN /etc/ssl/certs/ca-certificates.crt").Prints("ok /kept\nok /cleared\n3")
}

func emptyJavaStore() string {
	const store = "\xfe\xed\xfe\xed\x00\x00\x00\x02\x00\x00\x00\x00"
	digest := sha1.Sum([]byte("\x00c\x00h\x00a\x00n\x00g\x00e\x00i\x00tMighty Aphrodite" + store))
	return store + string(digest[:])
}

func TestImageStoresTrustTheGate(t *testing.T) {
	t.Parallel()
	asEachUser(t, nil, func(t *testing.T, g *rig.Gateway) {
		const bundle = "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem"
		startWithImage(t, g, rig.NewRegistry(t).PushImage("fedora", rig.Image{Env: []string{"JAVA_HOME=/usr/jdk"}, Files: []rig.File{
			{Path: bundle, Text: "-----BEGIN CERTIFICATE-----\ncHVibGlj\n-----END CERTIFICATE-----\n"},
			{Path: "/etc/pki/ca-trust/source/anchors/README"},
			{Path: "/etc/pki/tls/certs/ca-bundle.crt", Link: bundle},
			{Path: "/etc/ssl/certs", Link: "../pki/tls/certs"},
			{Path: "/usr/jdk/lib/security/cacerts", Text: emptyJavaStore()},
		}}))
		g.Run("alice+api", `cd /etc/ssl/certs; grep -hc BEGIN ca-bundle.crt *.0 /etc/pki/ca-trust/source/anchors/*.crt $SSL_CERT_FILE | tr -d '\n'; echo
grep -c 'Postern gate' $JAVA_HOME/lib/security/cacerts | tr 2-9 1; echo ${JAVA_TOOL_OPTIONS-quiet}; readlink /etc/ssl/certs
find /.postern/layer/{etc,usr} -type f 2>/dev/null; true`).Prints("2112\n1\nquiet\n../pki/tls/certs")
	})
}

func TestContainersGetTheBundle(t *testing.T) {
	t.Parallel()
	for _, tool := range []string{"podman", "runc"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skip(err)
		}
	}
	g, url := startWithProvider(t, "machine")
	// The container has the machine's programs, and none of its stores.
	g.Run("alice+api", `mkdir ~/fs && cp -P /bin /lib* ~/fs
podman --runtime runc --storage-driver vfs --cgroup-manager cgroupfs --events-backend none run --rm --network host -v /usr:/usr:ro --rootfs ~/fs curl -sS `+url+`/container`).Prints("ok /container")
}
func TestDriverTrustsTheGateInTheHome(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	const store = "~/.jdks/21/lib/security/cacerts"
	g.Feed(emptyJavaStore(), "alice+api", "mkdir -p $(dirname "+store+") && cat >"+store).OK()
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice+api", "grep -l 'Postern gate' "+store+" /.postern/run/cert9.db ~/.pki/nssdb/pkcs11.txt | wc -l; stat -Lc %a $SSL_CERT_FILE").Prints("3\n644")
}

// A restricted pod cannot change its image's store, so Java gets a copy.
func TestKubeJavaGetsAStore(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	g := rig.StartWithRepo(t, unchecked)
	g.Run("alice+api", "true").OK()
	g.Run("alice", "workspace stop api").OK()
	rig.Write(t, g.Path("cacerts"), emptyJavaStore())
	built, err := image.Build(runtime.GOARCH, map[string]string{"/bin/sh": "/bin/busybox", "/bin/grep": "/bin/busybox", "/jdk/lib/security/cacerts": g.Path("cacerts")},
		v1.Config{Env: []string{"PATH=/bin", "JAVA_HOME=/jdk", "JAVA_TOOL_OPTIONS=-Xmx1g"}})
	rig.Check(t, err)
	name := openRegistry(t) + "/java:1"
	rig.Check(t, image.Push(built, name))
	restartWith(g, "--kube-image", name)
	g.Run("alice+api", "echo $JAVA_TOOL_OPTIONS; grep -l 'Postern gate' /.postern/run/cacerts").Prints("-Djavax.net.ssl.trustStore=/.postern/run/cacerts -Xmx1g\n/.postern/run/cacerts")
}
