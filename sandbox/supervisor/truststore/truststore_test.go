package truststore

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newCA(t testing.TB, subject pkix.Name) Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{Subject: subject, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(t, err)
	parsed, err := x509.ParseCertificate(der)
	check(t, err)
	return Certificate{parsed}
}

func named(t testing.TB, name string) Certificate { return newCA(t, pkix.Name{CommonName: name}) }

// run skips the test without the tool, except under CI=true.
func run(t *testing.T, dir, input, tool string, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath(tool); err != nil && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	cmd := exec.Command(tool, args...)
	cmd.Dir, cmd.Stdin = dir, strings.NewReader(input)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", tool, err, out)
	}
	return string(out)
}

func TestSubjectHashIsOpenSSLs(t *testing.T) {
	name := func(tag int, value string) pkix.Name {
		return pkix.Name{ExtraNames: []pkix.AttributeTypeAndValue{{Type: asn1.ObjectIdentifier{2, 5, 4, 3}, Value: asn1.RawValue{Tag: tag, Bytes: []byte(value)}}}}
	}
	for _, subject := range []pkix.Name{
		{CommonName: "Postern gate 0a1B"},
		{CommonName: "  ÄRZTE \t Root\u00a0CA ", Country: []string{"DE"}, Organization: []string{"b", "A  a"}},
		name(asn1.TagIA5String, "CA@Example.test"), name(asn1.TagBMPString, string(wide("Wide Ä"))), name(asn1.TagT61String, "Old CA"),
	} {
		c := newCA(t, subject)
		if want := strings.TrimSpace(run(t, "", c.PEM(), "openssl", "x509", "-noout", "-subject_hash")); c.SubjectHash() != want {
			t.Errorf("%s: got %s, want %s", subject, c.SubjectHash(), want)
		}
	}
}

func TestBundle(t *testing.T) {
	public, other, gate := named(t, "public"), named(t, "Postern gate other"), named(t, "Postern gate ours")
	set := Parse("text\n" + gate.PEM() + public.PEM() + gate.PEM())
	added := set.AddToBundle([]byte("# a comment\n" + public.PEM() + strings.TrimSpace(other.PEM())))
	if got := string(set.WithoutOtherGates(added)); got != "# a comment\n"+public.PEM()+gate.PEM() {
		t.Errorf("got %s", got)
	}
	if set.AddToBundle(added) != nil || set.AddToBundle([]byte("root:x:0:0:::\n")) != nil {
		t.Error("a complete bundle, or another kind of file, was changed")
	}
}

// javaStores makes a cacerts of each format, or lists the subjects that Java trusts in each.
const javaStores = `import java.io.*; import java.security.*; import java.security.cert.*; import java.util.*; import javax.net.ssl.*;
public class Stores { public static void main(String[] args) throws Exception {
  for (String name : List.of("JKS", "PKCS12", "JKS-secret")) {
    char[] password = name.equals("PKCS12") ? null : (name.equals("JKS") ? "changeit" : "secret").toCharArray();
    KeyStore store = KeyStore.getInstance(name.split("-")[0]);
    if (args[0].equals("make")) {
      store.load(null, null);
      for (var c : CertificateFactory.getInstance("X.509").generateCertificates(new FileInputStream("old.pem"))) store.setCertificateEntry("e" + store.size(), c);
      store.store(new FileOutputStream(name), password);
      continue;
    }
    store.load(new FileInputStream(name), password);
    var factory = TrustManagerFactory.getInstance("PKIX");
    factory.init(store);
    System.out.println(Arrays.stream(((X509TrustManager) factory.getTrustManagers()[0]).getAcceptedIssuers()).map(c -> c.getSubjectX500Principal().getName()).sorted().toList());
} } }`

func TestJavaReadsTheChangedStores(t *testing.T) {
	dir, set := t.TempDir(), Set{named(t, "Postern gate ours"), named(t, "corp"), named(t, "public")}
	check(t, os.WriteFile(dir+"/Stores.java", []byte(javaStores), 0o600))
	check(t, os.WriteFile(dir+"/old.pem", []byte(named(t, "kept").PEM()+named(t, "Postern gate other").PEM()+set[2].PEM()), 0o600))
	// As JDK 18 and later make their own.
	run(t, dir, "", "java", "-Dkeystore.pkcs12.certProtectionAlgorithm=NONE", "-Dkeystore.pkcs12.macAlgorithm=NONE", "Stores.java", "make")
	for _, name := range []string{"JKS", "PKCS12", "JKS-secret"} {
		store, err := os.ReadFile(dir + "/" + name)
		check(t, err)
		for cut := range store {
			if set.AddToJava(store[:cut]) != nil {
				t.Fatalf("%s was changed, though cut at %d", name, cut)
			}
		}
		if changed := set.AddToJava(store); changed != nil {
			check(t, os.WriteFile(dir+"/"+name, changed, 0o600))
			if set.AddToJava(changed) != nil {
				t.Errorf("%s was changed twice", name)
			}
		}
	}
	const changed, unchanged = "[CN=Postern gate ours, CN=corp, CN=kept, CN=public]\n", "[CN=Postern gate other, CN=kept, CN=public]\n"
	if got := run(t, dir, "", "java", "Stores.java", "list"); !strings.HasSuffix(got, changed+changed+unchanged) {
		t.Errorf("Java trusts:\n%s", got)
	}
}

func TestNSSReadsTheDatabase(t *testing.T) {
	own, user := t.TempDir(), t.TempDir()
	var set Set
	for i := range 200 { // more than fit
		set = append(set, named(t, fmt.Sprint("CA ", i)))
	}
	check(t, os.WriteFile(own+"/cert9.db", set.NSSDatabase(), 0o400))
	check(t, os.WriteFile(user+"/pkcs11.txt", []byte(NSSModule(own)), 0o600))
	run(t, user, "", "certutil", "-d", "sql:.", "-N", "--empty-password")
	for _, c := range []Certificate{set[0], set[29]} {
		if got := run(t, user, "", "certutil", "-d", "sql:.", "-V", "-u", "L", "-n", "Postern gate:"+c.Name()); !strings.Contains(got, "is valid") {
			t.Errorf("certutil says %s", got)
		}
	}
}

func FuzzJavaStore(f *testing.F) {
	set := Set{named(f, "Postern gate ours")}
	empty := []byte(jksHeader + "\x00\x00\x00\x00")
	f.Add(append(empty, jksDigest(empty)...))
	f.Add([]byte("\x30\x16\x02\x01\x03\x30\x11\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01\xa0\x04\x04\x02\x30\x00"))
	f.Fuzz(func(t *testing.T, store []byte) {
		if changed := set.AddToJava(store); changed != nil && !bytes.Contains(changed, set[0].Raw) {
			t.Error("the certificate is missing")
		}
	})
}
