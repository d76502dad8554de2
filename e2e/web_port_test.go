package e2e

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"testing"

	ws "github.com/coder/websocket"

	"github.com/postern-ssh/postern/e2e/rig"
)

type listedPort struct {
	Name, Label, Program, Access, URL string
	Listening                         bool
}

func portsOf(g *rig.Gateway, workspace string) map[string]listedPort {
	ports := map[string]listedPort{}
	for _, port := range rig.JSON[[]listedPort](g, "alice", "port list "+workspace) {
		ports[port.Name] = port
	}
	return ports
}

// appRepo starts testdata/browser/app.js at every wake, after it has run the checkout's file called before, if there is one.
func appRepo(t *testing.T) string {
	return "api=" + rig.NewRepo(t, rig.TempDir(t), "api.git", "main", fmt.Sprintf(`cat >app.js <<'END'
%s
END
cat >.devcontainer.json <<'END'
{"forwardPorts": [3000, 4000], "portsAttributes": {"3000": {"label": "Shop <i>"}},
 "postStartCommand": "echo warming '<up>'; [ -e before ] && sh before; node app.js >/dev/null 2>&1 & until curl -so /dev/null localhost:3001; do sleep 0.1; done"}
END
mkdir .ambient
printf '\xef\xbb\xbf{ // saved on Windows\r\n"portForwarding": {"rules": [{"port": 3001, "label": "Docs", "public": true},]}}' >.ambient/ide.json
%s`, rig.Read(t, "testdata/browser/app.js"), rig.Commit))
}

// startApp returns the address of alice's port 3000.
func startApp(g *rig.Gateway, workspace string) string {
	g.Run("alice", "workspace start "+workspace).OK()
	return portsOf(g, workspace)["3000"].URL
}

func homeOf(g *rig.Gateway) string {
	return rig.JSON[struct{ Address string }](g, "alice", "port url").Address
}

// openSocket returns a WebSocket that has echoed once, or else the status that refused it.
func (c webClient) openSocket(address, origin string) (*ws.Conn, int) {
	c.t.Helper()
	socket, response, err := ws.Dial(c.t.Context(), address, &ws.DialOptions{HTTPClient: c.Client, HTTPHeader: http.Header{"Origin": {origin}}}) //nolint:bodyclose // Dial does
	if err != nil && response != nil {
		return nil, response.StatusCode
	}
	rig.Check(c.t, err)
	c.t.Cleanup(func() { _ = socket.CloseNow() })
	requireEcho(c.t, socket)
	return socket, response.StatusCode
}

func (c webClient) socket(address string) *ws.Conn {
	c.t.Helper()
	c.get(address).is(http.StatusOK)
	socket, status := c.openSocket(address, address)
	if socket == nil {
		c.t.Fatalf("a WebSocket got %d", status)
	}
	return socket
}

func requireEcho(t *testing.T, socket *ws.Conn) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), rig.Timeout)
	defer cancel()
	rig.Check(t, socket.Write(ctx, ws.MessageText, []byte("ping")))
	if _, text, err := socket.Read(ctx); string(text) != "ping" {
		t.Fatalf("the echo is %q, %v", text, err)
	}
}

func requireCut(t *testing.T, socket *ws.Conn) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), rig.Timeout)
	defer cancel()
	if _, _, err := socket.Read(ctx); err == nil || ctx.Err() != nil {
		t.Fatal("the WebSocket stayed open")
	}
}

func TestWebPortsAreListedAndProxied(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "--repo", appRepo(t), "--web-suffix=-dev", "--web-allow-public")
	app, alice := startApp(g, "api"), newWebClient(t, g.HTTP)
	g.Hold("alice+api", "-R", "5000:127.0.0.1:1", "-o", "ExitOnForwardFailure=yes")
	at := func(port string) string {
		return "http://" + port + "-" + g.Workspace("api").ID + "-dev.localhost:8080"
	}
	// The supervisor's own ports are absent, and the repo's request has made nothing public.
	want := []listedPort{
		{"3000", "Shop <i>", "<b>app</b>", "private", at("3000"), true},
		{"3001", "Docs", "<b>app</b>", "private", at("3001"), true},
		{"4000", "", "", "private", at("4000"), false},
	}
	if got := rig.JSON[[]listedPort](g, "alice", "port list api"); !slices.Equal(got, want) {
		t.Errorf("the ports are %+v", got)
	}
	g.Run("alice", "port list api").Says("port share api 3001 --public").OK()
	for _, port := range []string{"0", "65536", "03000", "web", ""} {
		g.Run("alice", "port url api "+port).Fails(1, "a port is a number")
	}
	alice.get(at("3001")).is(http.StatusUnauthorized, "port url")

	link := g.Run("alice", "port url api 3000").OK()
	if landed := alice.get(link).is(http.StatusOK).url.String(); landed != app+"/" {
		t.Errorf("the link led to %s", landed)
	}
	newWebClient(t, g.HTTP).get(link).is(http.StatusUnauthorized, "has been used")
	if code := rig.Of(url.Parse(link)).OK(t).Query().Get("code"); strings.Contains(g.Log()+g.Run("alice", "audit").OK(), code) {
		t.Error("the link's code was recorded")
	}
	alice.get(at("3001")+"/a%2Fb?x=1;y").is(http.StatusOK, `"url":"/a%2Fb?x=1;y"`)
	alice.get(app+"/healthz").is(http.StatusOK, `"url":"/healthz"`)
	for _, port := range []string{"4000", "5000", "13128"} {
		alice.get(at(port)).is(http.StatusServiceUnavailable, "nothing listens on port "+port)
	}
	if cache := alice.get(app, "Accept", "text/html").header["Cache-Control"]; !slices.Contains(cache, "no-cache") {
		t.Errorf("a private page could be shown from the cache after a sign-out: %q", cache)
	}
	alice.get(homeOf(g)).is(http.StatusOK, "Shop &lt;i&gt;", "&lt;b&gt;app", app).lacks("<b>", "<i>")

	// The second event is sent only once the first has arrived.
	events, err := alice.Do(alice.request(http.MethodGet, app+"/events", ""))
	rig.Check(t, err)
	defer events.Body.Close()
	lines := bufio.NewReader(events.Body)
	for _, want := range []string{"data: first\n", "\n", "data: second\n"} {
		if line, err := lines.ReadString('\n'); line != want {
			t.Fatalf("the stream has %q, %v", line, err)
		} else if want == "\n" {
			alice.get(app + "/send").is(http.StatusOK)
		}
	}
	alice.socket(app)

	alice.get(app, "Cookie", "theme=dark; _oauth2_proxy_0=secret", "X-Auth-Request-Email", "secret", "X_Forwarded_User", "secret", "Authorization", "Bearer apps-own").
		is(http.StatusOK, `"cookie":"theme=dark"`, "apps-own").lacks("secret", "postern-")
	set := url.Values{"Clear-Site-Data": {`"cookies"`}, "Set-Cookie": {
		"cart=1; DOMAIN =localhost; Path=/", "postern-session=x", "=postern-session=x", "__Host-postern-state=x", "_oauth2_proxy=x",
	}}
	if header := alice.get(app + "/set?" + set.Encode()).header; !slices.Equal(header["Set-Cookie"], []string{"cart=1; Path=/"}) || header["Clear-Site-Data"] != nil {
		t.Errorf("the sandbox set %v", header)
	}

	// A cookie is not valid at another origin, or as a token.
	for _, cookie := range alice.Jar.Cookies(rig.Of(url.Parse(app)).OK(t)) {
		for _, other := range []string{at("3001"), homeOf(g)} {
			newWebClient(t, g.HTTP).get(other, "Cookie", cookie.String()).is(http.StatusUnauthorized)
		}
		if identityOf(g.Dial(cookie.Value)).Err == nil {
			t.Error("a cookie called the API")
		}
	}
	alice.send(http.MethodPost, app, "", "Origin", app).is(http.StatusOK)
	alice.send(http.MethodPost, app, "", "Origin", at("3001")).is(http.StatusForbidden)
	alice.get(app, "Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "script").is(http.StatusForbidden)
	alice.get(app, "Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "document").is(http.StatusOK)
	if _, status := alice.openSocket(app, at("3001")); status != http.StatusForbidden {
		t.Errorf("another origin's WebSocket got %d", status)
	}
}

func TestWebPortsShareAndRevoke(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "--repo", appRepo(t), "--web-allow-public")
	g.AddUser("bob")
	app, alice, bob, anyone := startApp(g, "api"), signedIn(t, g, "alice"), signedIn(t, g, "bob"), newWebClient(t, g.HTTP)
	own := alice.socket(app)
	bob.get(app).is(http.StatusNotFound, "this address does not exist")
	for _, site := range []string{"ide", "agent"} {
		g.Run("alice", "port share api "+site).Fails(1, "cannot be shared")
	}

	g.Run("alice", "port share api 3000").OK()
	if listed := rig.JSON[[]struct{ User, URL string }](g, "bob", "port list"); len(listed) != 1 || listed[0].User != "alice" || listed[0].URL != app {
		t.Errorf("bob is shown %+v", listed)
	}
	shared := bob.socket(app)
	bob.get(portsOf(g, "api")["3001"].URL).is(http.StatusNotFound)
	anyone.get(app).is(http.StatusUnauthorized)
	g.Run("alice", "port unshare api 3000").OK()
	requireCut(t, shared)
	bob.get(app).is(http.StatusNotFound)
	g.Run("alice", "port unshare api 3000").Fails(1, "is not shared")

	g.Run("alice", "port share api 3000 --public").OK()
	public := anyone.socket(app)
	g.Run("alice", "port share api 3000").OK()
	requireCut(t, public)

	shared = bob.socket(app)
	g.Run("alice", "key remove --yes --user bob "+rig.JSON[struct{ Fingerprint string }](g, "bob", "whoami").Fingerprint).OK()
	requireCut(t, shared)
	bob.get(app).is(http.StatusUnauthorized)
	g.AddUser("carol")
	shared = signedIn(t, g, "carol").socket(app)
	g.Run("alice", "user remove --yes carol").OK()
	requireCut(t, shared)

	requireEcho(t, own)
	alice.post(homeOf(g)+"/signout", nil, "Origin", homeOf(g)).is(http.StatusUnauthorized)
	requireCut(t, own)
	alice.get(app).is(http.StatusUnauthorized)

	// An anonymous visitor wakes nothing, and is refused once the operator removes the flag. A sign-in outlasts the restart.
	alice = signedIn(t, g, "alice")
	g.Run("alice", "port share api 3000 --public").OK()
	g.Run("alice", "workspace stop api").OK()
	anyone.get(app).is(http.StatusServiceUnavailable, "asleep")
	g.Run("alice", "port list api").Says("`workspace start api`").OK()
	g.Stop(syscall.SIGTERM)
	g.Flags = g.Flags[:len(g.Flags)-1]
	g.Start().Run("alice", "port share api 3001 --public").Fails(1, "--web-allow-public")
	anyone.get(app).is(http.StatusUnauthorized)
	alice.get(app).is(http.StatusOK)
}

func TestWebSignOutEndsABrowserOnEveryReplica(t *testing.T) {
	t.Parallel()
	a, b := twoReplicas(t, "--web-domain", "http://example.test")
	a.Run("alice", "repo add app "+strings.TrimPrefix(appRepo(t), "api=")).OK()
	app, home, onA, onB := startApp(a, "app"), homeOf(a), newWebClient(t, a.HTTP), newWebClient(t, b.HTTP)
	onB.Jar = onA.Jar // one browser behind a load balancer
	onA.get(a.Run("alice", "port url app 3000").OK()).is(http.StatusOK)
	sockets, other := []*ws.Conn{onA.socket(app), onB.socket(app)}, signedIn(t, b, "alice").socket(app)
	onB.get(a.Run("alice", "port url").OK()).is(http.StatusOK, "Workspaces")
	requireEcho(t, sockets[0])
	onA.post(home+"/signout", nil, "Origin", home).is(http.StatusUnauthorized)
	for _, socket := range sockets {
		requireCut(t, socket)
	}
	onB.get(app).is(http.StatusUnauthorized)
	requireEcho(t, other)
}

func TestTimeoutWebPortsWakeAndKeepAwake(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "--repo", appRepo(t), "--idle-timeout", "2s")
	app, alice := startApp(g, "api"), signedIn(t, g, "alice")
	g.AwaitPhase("api", "sleeping")
	socket := alice.socket(app)
	// A workspace that was used later falls asleep first.
	g.Run("alice+api+other", "true").OK()
	g.AwaitPhase("api+other", "sleeping")
	requireEcho(t, socket)
	_ = socket.CloseNow()
	g.AwaitPhase("api", "sleeping")
}

func TestWebLinkKeepsItsCertificatesLimits(t *testing.T) {
	t.Parallel()
	g, sign := startWithUserCA(t)
	g.Run("alice", "repo add app "+strings.TrimPrefix(appRepo(t), "api=")).OK()
	app, home := startApp(g, "app"), homeOf(g)
	g.Run("alice", "port url", sign("placed", "-O", "source-address=127.0.0.0/8")...).Fails(1, "source-address")
	g.Run("alice", "ide open app", sign("nopty", "-O", "no-pty")...).Fails(1, "permit-pty")
	closed := sign("closed", "-O", "no-port-forwarding")
	g.Run("alice", "port url app 3000", closed...).Fails(1, "permit-port-forwarding")
	g.Run("alice", "port share app 3000", closed...).Fails(1, "permit-port-forwarding")
	signedIn(t, g, "alice", closed...).get(app).is(http.StatusForbidden, "permit-port-forwarding")

	signedIn(t, g, "alice", sign("plain")...).post(home, url.Values{"keys": {g.Key("lasting")}}, "Origin", home).is(http.StatusForbidden, "would remain after it expires")

	// On a slow machine a certificate may run out before the WebSocket is open; the next lasts longer.
	var socket *ws.Conn
	brief := newWebClient(t, g.HTTP)
	for seconds := 4; socket == nil; seconds *= 2 {
		if seconds > 64 {
			t.Fatal("no brief certificate opened a WebSocket")
		}
		if link := g.Run("alice", "port url app 3000", sign(fmt.Sprint("brief", seconds), "-V", fmt.Sprintf("-1m:+%ds", seconds))...); link.Status == 0 {
			brief.get(link.OK())
			socket, _ = brief.openSocket(app, app)
		}
	}
	requireCut(t, socket)
	brief.get(app).is(http.StatusUnauthorized)
}

func TestWebRefusesPlaintextAndBadFlags(t *testing.T) {
	t.Parallel()
	g := rig.New(t)
	for flag, want := range map[string]string{
		"--web-domain=*.example.test": "DNS name", "--web-domain=10.0.0.1": "DNS name", "--web-suffix=a.b": "--web-suffix", "--sso-proxy=0.0.0.0/0": "can sign in as any user",
		"--sso-proxy=127.0.0.1": "give both", "--sso-user=alice": "--sso-user", "--ide-bundle=" + g.Config: "not a complete tar archive",
	} {
		rig.Run(t, g.Command(flag)).Fails(1, want)
	}
	free := rig.Listen(t, rig.PublicIP)
	g.HTTP = free.Addr().String()
	rig.Check(t, free.Close())
	g.Flags = append(g.Flags, "--http-listen", g.HTTP)
	newWebClient(t, g.HTTP).get(g.Start().Run("alice", "port url").OK()).is(http.StatusForbidden, "--allow-plaintext")
}
