package browser

import (
	"context"
	"crypto/ed25519"
	"html"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
)

var check = workspacetest.Check

const home = "http://postern.example.test"

// A scene is a gateway on a fake driver, with the admin alice, the user bob and a workspace of alice's.
// Nothing listens in its sandboxes, so a visitor who is let in is told that.
type scene struct {
	*testing.T
	*control.Control
	below      *workspacetest.Gateway
	server     *httptest.Server
	alice, bob control.Actor
	id         string
}

const letIn = "nothing listens on port"

func newKey(t *testing.T) (ssh.PublicKey, ed25519.PrivateKey) {
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	key, err := ssh.NewPublicKey(public)
	check(t, err)
	return key, private
}

func newScene(t *testing.T) *scene {
	t.Parallel()
	s := &scene{T: t, below: workspacetest.New(t)}
	s.Control = control.New(control.Config{Store: s.below.Config.Store, Ring: s.below.Config.Ring, Services: s.below.Services, Web: control.WebConfig{
		Domain: "example.test", SSHAddress: "ssh.example.test:2222", AllowPublic: true,
		SSO: control.SSOConfig{Proxies: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}, EmailDomain: "corp.example"},
	}})
	alices, _ := newKey(t)
	bobs, _ := newKey(t)
	check(t, s.Users.SeedAdmin("alice", []keys.PublicKey{{PublicKey: alices}}))
	var err error
	s.alice, err = s.Auth.ByKey("alice", alices)
	check(t, err)
	_, err = s.Users.Add(s.alice, "bob", false, []byte(keys.Line(bobs)))
	check(t, err)
	s.bob, err = s.Auth.ByKey("bob", bobs)
	check(t, err)

	ws := workspacetest.Workspace("alice", "main")
	lease, err := s.below.Workspaces.Enter(t.Context(), ws, control.Visitor{})
	check(t, err)
	lease.Release(time.Now())
	s.id = ws.ID

	handler := &Handler{Control: s.Control, Log: s.Log, Admit: func(*http.Request) error { return nil }}
	s.server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origin, _ := s.Web.Origin(r.Host)
		handler.Serve(w, r, origin)
	}))
	t.Cleanup(s.server.Close)
	return s
}

func (s *scene) at(site string) string {
	return s.Web.URL(control.Origin{Workspace: s.id, Site: protocol.Site(site)})
}

// link takes what `port url` takes.
func (s *scene) link(actor control.Actor, args ...string) string {
	s.Helper()
	args = append(args, "", "")
	link, err := s.Ports.Link(actor, args[0], args[1])
	check(s.T, err)
	return link.URL
}

func (s *scene) share(port string) {
	s.Helper()
	_, err := s.Ports.Share(s.alice, s.id, port, false)
	check(s.T, err)
}

func (s *scene) stop() {
	s.Helper()
	_, err := s.Workspaces.Stop(s.Context(), s.alice, s.id)
	check(s.T, err)
}

func (s *scene) wantPhase(want control.Phase) {
	s.Helper()
	if ws, err := s.Workspaces.Get(s.alice, s.id); ws.Phase != want {
		s.Fatalf("the workspace is %s (%v), want %s", ws.Phase, err, want)
	}
}

// A client keeps cookies and follows redirects as a browser does.
type client struct {
	*scene
	http *http.Client
	// email is what a proxy says of it: at the gateway's own origin, and with proxiedSites at all others too.
	email        string
	proxiedSites bool
	transport    *http.Transport
}

func (s *scene) newClient() *client {
	jar, err := cookiejar.New(nil)
	check(s.T, err)
	c := &client{scene: s, transport: &http.Transport{DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, s.server.Listener.Addr().String())
	}}}
	c.http = &http.Client{Jar: jar, Transport: c}
	s.Cleanup(c.transport.CloseIdleConnections)
	return c
}

func (s *scene) signedIn(actor control.Actor) *client {
	s.Helper()
	c := s.newClient()
	c.open(s.link(actor)).is(http.StatusOK, "Workspaces")
	return c
}

func (c *client) RoundTrip(r *http.Request) (*http.Response, error) {
	if r = r.Clone(r.Context()); c.email != "" && (c.proxiedSites || "http://"+r.URL.Host == home) {
		r.Header.Set(emailHeader, c.email)
	}
	return c.transport.RoundTrip(r)
}

type answer struct {
	t         *testing.T
	status    int
	url, body string
}

// send takes headers as name, value, name, value.
func (c *client) send(method, address, body string, headers ...string) answer {
	c.Helper()
	request, err := http.NewRequestWithContext(c.Context(), method, address, strings.NewReader(body))
	check(c.T, err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := c.http.Do(request)
	check(c.T, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	check(c.T, err)
	return answer{c.T, response.StatusCode, response.Request.URL.String(), html.UnescapeString(string(text))}
}

// open is a person who types an address.
func (c *client) open(address string) answer {
	c.Helper()
	return c.send(http.MethodGet, address, "", "Accept", "text/html", "Sec-Fetch-Dest", "document", "Sec-Fetch-Site", "none", "Sec-Fetch-User", "?1")
}

// submit sends a form from a page of the same origin. Browsers drop Origin at the redirect that may follow, and so does this.
func (c *client) submit(address string, form url.Values) answer {
	c.Helper()
	u, err := url.Parse(address)
	check(c.T, err)
	c.http.CheckRedirect = func(r *http.Request, _ []*http.Request) error { r.Header.Del("Origin"); return nil }
	return c.send(http.MethodPost, address, form.Encode(), "Accept", "text/html", "Origin", "http://"+u.Host, "Content-Type", "application/x-www-form-urlencoded")
}

func (a answer) is(status int, texts ...string) answer {
	a.t.Helper()
	for _, text := range append(texts, "") {
		if a.status != status || !strings.Contains(a.body, text) {
			a.t.Fatalf("%s: want %d with %q, got %d:\n%s", a.url, status, text, a.status, a.main())
		}
	}
	return a
}

func (a answer) lacks(texts ...string) answer {
	a.t.Helper()
	for _, text := range texts {
		if strings.Contains(a.body, text) {
			a.t.Errorf("%s has %q:\n%s", a.url, text, a.main())
		}
	}
	return a
}

func (a answer) isAt(address string) {
	a.t.Helper()
	if a.url != address {
		a.t.Errorf("the browser is at %s, want %s", a.url, address)
	}
}

func (a answer) main() string { return a.body[max(0, strings.Index(a.body, "<main")):] }
