package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/postern-ssh/postern/e2e/rig"
)

// Not parallel: Chromium is heavy. The names are siblings under HTTPS, as in production, and so the same site.
func TestBrowserPages(t *testing.T) {
	g := rig.New(t, "--repo", appRepo(t), "--web-domain", "dev.example.test:8080", "--web-allow-public")
	useBrowserCertificate(t, g)
	b := startChromium(t, g.Start())
	app, other, home := startApp(g, "api"), startApp(g, "api+other"), homeOf(g)
	visit := func(address, text, picture string) {
		t.Helper()
		b.do("alice", "await page.goto(%q, {waitUntil: 'commit'})", address)
		b.sees("alice", text)
		b.picture("alice", picture)
	}
	expect := func(want, format string, args ...any) {
		t.Helper()
		if got := b.do("alice", format, args...); got != want {
			t.Errorf("%s\ngave %q, want %q", format, got, want)
		}
	}

	visit(app, "are not signed in", "signed-out")
	// A link that a page leads to asks first.
	b.do("alice", "await page.goto('about:blank'); await page.setContent('<a href=%q>link</a>'); await page.click('a')", g.Run("alice", "port url").OK())
	b.sees("alice", "Sign in with this link?")
	b.picture("alice", "confirm")
	b.do("alice", "await page.click('button')")
	b.sees("alice", `"url":"/"`) // where she was going
	visit(home, "Workspaces", "home")
	b.do("alice", "await page.fill('textarea', %q); await page.getByText('Add key').click()", g.Key("laptop"))
	b.sees("alice", "Added.")
	g.Run("alice", "whoami", "-i", g.Path("laptop")).OK()
	visit(strings.Replace(app, "3000", "4000", 1), "nothing listens on port 4000", "waiting")

	// The hook goes on only once the browser has shown its first line.
	shown := make(chan struct{})
	barrier := rig.Serve(t, rig.PublicIP, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-shown:
		case <-r.Context().Done():
		}
	}))
	g.Feed("curl -s "+barrier, "alice+api", "cat >before").OK()
	g.Run("alice", "workspace stop api").OK()
	visit(app+"/page", "warming <up>", "loading")
	b.sees("alice", "waking api+main")
	close(shown)
	b.sees("alice", "The app")
	expect("true", `return (await page.context().cookies()).every((c) => c.name.startsWith('__Host-') && c.httpOnly && c.secure && c.domain[0] != '.')`)

	const socket = `return page.evaluate((url) => new Promise((done) => Object.assign(new WebSocket(url), {onopen: () => done('open'), onerror: () => done('refused')})), %q)`
	expect("open", socket, "ws"+app[len("http"):])
	visit(other+"/page", "The app", "app")
	expect("refused", socket, "ws"+app[len("http"):])
	expect("", `return page.evaluate(() => { document.cookie = '__Host-postern-session=x; Secure; Path=/; Domain=dev.example.test'; return document.cookie })`)
	for _, address := range []string{home + "/", app + "/page"} {
		expect("0", `await page.evaluate((src) => new Promise((onload) => document.body.append(Object.assign(document.createElement('iframe'), {src, onload}))), %q);
			return page.frames().filter((frame) => frame.url() == %[1]q).length`, address)
	}
	b.do("alice", `await page.evaluate(([url, keys]) => fetch(url, {method: 'POST', mode: 'no-cors', credentials: 'include', body: new URLSearchParams({keys})}).catch(() => {}), [%q, %q])`,
		home, g.Key("planted"))
	g.Run("alice", "whoami", "-i", g.Path("planted")).Fails(255)

	// No service worker gets a scope that holds the sign-in's paths.
	const register = `return page.evaluate(([script, scope]) => navigator.serviceWorker.register(script, {scope}).then(() => 'registered', () => 'refused'), [%q, %q])`
	expect("refused", register, "/worker.js", "/")
	expect("refused", register, "/folder/worker.js", "/")
	expect("registered", register, "/folder/worker.js", "/folder/")

	g.Run("alice", "port share api 3000 --public").OK()
	g.Run("alice", "workspace stop api").OK()
	b.do("anyone", "await page.goto(%q)", app)
	b.sees("anyone", "Asleep")
	b.picture("anyone", "asleep")
	b.do("alice", "await page.emulateMedia({colorScheme: 'dark'})")
	visit(home, "public", "home-dark")
	g.Run("alice", "ide open api").Fails(1)
	visit(portsOf(g, "api")["ide"].URL, "Try again", "failed")
}

// useBrowserCertificate turns TLS on with a kind of key that Chromium takes, which Ed25519 is not.
func useBrowserCertificate(t *testing.T, g *rig.Gateway) {
	key := rig.Of(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)).OK(t)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "gateway"}, DNSNames: []string{"*.dev.example.test"}, NotBefore: time.Now(), NotAfter: time.Now().Add(time.Hour)}
	certificate := rig.Of(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)).OK(t)
	rig.Write(t, g.Path("tls.crt"), string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})))
	rig.Write(t, g.Path("tls.key"), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: rig.Of(x509.MarshalPKCS8PrivateKey(key)).OK(t)})))
	g.Flags = append(g.Flags, "--tls-cert", g.Path("tls.crt"), "--tls-key", g.Path("tls.key"))
}
