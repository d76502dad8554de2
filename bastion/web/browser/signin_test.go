package browser

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/store"
)

func (c *client) cookies(address string) []*http.Cookie {
	u, err := url.Parse(address)
	check(c.T, err)
	return c.http.Jar.Cookies(u)
}

// stream returns the life of a connection that the client has open at a port.
func (c *client) stream(port string) context.Context {
	c.Helper()
	c.open(c.at(port)).is(http.StatusServiceUnavailable, letIn)
	to, _ := c.Web.ParseAddress(c.at(port))
	b := control.Browser{Client: "127.0.0.1:1", Origin: to.Origin}
	for _, cookie := range c.cookies(c.at(port)) {
		if cookie.Name == signInCookie {
			b.SignIn = cookie.Value
		}
	}
	actor, err := c.SignIns.Authenticate(b)
	if c.proxiedSites {
		actor, err = c.SignIns.BySSO(c.email, b)
	}
	check(c.T, err)
	access, err := c.Sites.Open(c.Context(), &actor, to.Origin)
	check(c.T, err)
	return access.Life
}

func (s *scene) wantEnded(streams ...context.Context) {
	s.Helper()
	for i, stream := range streams {
		select {
		case <-stream.Done():
		case <-time.After(30 * time.Second):
			s.Fatalf("stream %d lives on", i)
		}
	}
}

func (s *scene) editSignIns(edit func(*store.Token)) {
	s.Helper()
	check(s.T, s.below.Config.Store.Update(func(tx store.Tx) error {
		all, err := tx.Tokens().All()
		for _, token := range all {
			edit(&token)
			check(s.T, tx.Tokens().Put(token))
		}
		return err
	}))
}

func (s *scene) wantSignIns(user control.Actor, want int) {
	s.Helper()
	tokens, err := s.Tokens.List(user)
	check(s.T, err)
	got := 0
	for _, token := range tokens {
		if token.User == user.User {
			got++
		}
	}
	if got != want {
		s.Errorf("%s has %d sign-ins, want %d", user.User, got, want)
	}
}

func TestEverySignInOfABrowserEndsTogether(t *testing.T) {
	orders := map[string][]string{
		"a port first": {"3000", ""}, "the page first": {"", "3000"}, "two ports": {"3000", "4000"}, "the page twice": {"", ""},
		"the proxy": {"sso", "sso"}, "a link and then the proxy": {"3000", "sso"},
	}
	endings := map[string]func(*client){
		"sign out":            func(c *client) { c.email = ""; c.submit(home+"/signout", nil).is(http.StatusUnauthorized, "Sign in") },
		"another user's link": func(c *client) { c.email = ""; c.open(c.link(c.bob)).is(http.StatusOK, "bob") },
		"another user's SSO":  func(c *client) { c.email = "bob@corp.example"; c.open(home).is(http.StatusOK, "bob") },
		"a stranger's SSO":    func(c *client) { c.email = "eve@corp.example"; c.open(home).is(http.StatusForbidden) },
	}
	for name, order := range orders {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			other := s.signedIn(s.alice)
			kept := other.stream("3000")
			for ending, end := range endings {
				t.Log(ending)
				c, ports := s.newClient(), []string{"3000", "4000"}
				var streams []context.Context
				for i, step := range order {
					switch step {
					case "sso":
						c.email = "alice@corp.example"
					case "":
						c.open(s.link(s.alice))
					default:
						c.open(s.link(s.alice, s.id, step))
					}
					streams = append(streams, c.stream(ports[i]))
				}
				s.wantSignIns(s.alice, 3) // a second sign-in as the same user ends nothing
				end(c)
				s.wantEnded(streams...)
				for _, port := range ports {
					c.open(s.at(port)).lacks(letIn)
				}
				s.wantSignIns(s.alice, 1)
			}
			if other.open(s.at("3000")).is(http.StatusServiceUnavailable, letIn); kept.Err() != nil {
				t.Error("another browser's stream was cut")
			}
		})
	}
}

func TestSignOutNeedsNoValidSignIn(t *testing.T) {
	s := newScene(t)
	c := s.signedIn(s.alice)
	stream := c.stream("3000")
	first, err := s.Tokens.List(s.alice)
	check(t, err)
	c.open(s.link(s.alice))
	s.editSignIns(func(token *store.Token) {
		if token.ID != first[0].ID {
			token.Expires = time.Now()
		}
	})
	c.open(home).is(http.StatusUnauthorized, "may still be signed in")
	c.submit(home+"/signout", nil).is(http.StatusUnauthorized).lacks("may still be signed in")
	s.wantEnded(stream)
}

func TestTabsThatSignInAtOnceSignOutTogether(t *testing.T) {
	s := newScene(t)
	c, tab := s.signedIn(s.alice), s.signedIn(s.alice) // neither request had the other's cookies
	streams := []context.Context{c.stream("3000"), tab.stream("4000")}
	c.http.Jar.SetCookies(&url.URL{Scheme: "http", Host: s.Web.Host(control.Origin{})}, tab.cookies(home))
	c.submit(home+"/signout", nil)
	s.wantEnded(streams...)
}

func TestSignInsWithoutABrowserID(t *testing.T) {
	s := newScene(t)
	alone, relinked, other := s.signedIn(s.alice), s.signedIn(s.alice), s.signedIn(s.alice)
	s.editSignIns(func(token *store.Token) { token.BrowserID = "" })
	streams := []context.Context{alone.stream("3000"), relinked.stream("3000")}
	relinked.open(s.link(s.alice))
	for _, c := range []*client{alone, relinked} {
		c.submit(home+"/signout", nil)
	}
	s.wantEnded(streams...)
	other.open(s.at("3000")).is(http.StatusServiceUnavailable, letIn)
}

func TestNobodyElseSignsABrowserOut(t *testing.T) {
	s := newScene(t)
	c := s.signedIn(s.alice)
	used := s.link(s.bob)
	c.send(http.MethodGet, used, "", "Sec-Purpose", "prefetch;prerender").is(http.StatusServiceUnavailable)
	s.newClient().open(used).is(http.StatusOK, "bob")
	c.open(used).is(http.StatusUnauthorized, "has been used", "Continue as alice")
	c.send(http.MethodPost, home+"/signout", "", "Origin", s.at("3000")).is(http.StatusForbidden)
	tokens, err := s.Tokens.List(s.alice)
	check(t, err)
	for _, token := range tokens {
		s.newClient().send(http.MethodPost, home+"/signout", "", "Origin", home, "Cookie", signInCookie+"="+token.ID+".wrong")
	}
	c.open(home).is(http.StatusOK, "alice")
}

func TestAProxyInFrontOfAllNames(t *testing.T) {
	s := newScene(t)
	c := s.newClient()
	c.email, c.proxiedSites = "alice@corp.example", true
	c.send(http.MethodGet, s.at("3000"), "", "Accept", "text/html").is(http.StatusServiceUnavailable, letIn)
	s.wantSignIns(s.alice, 0) // a script needs no cookie

	stream := c.stream("3000")
	c.submit(home+"/signout", nil).is(http.StatusOK, "single sign-on session has not")
	s.wantEnded(stream)
	s.Web.SSO.SignOutURL = "/oauth2/sign_out"
	c.submit(home+"/signout", nil).isAt(home + "/oauth2/sign_out")

	streams := []context.Context{c.stream("3000"), c.stream("4000")}
	c.email = "bob@corp.example"
	c.open(s.at("3000")).is(http.StatusNotFound)
	s.wantEnded(streams...)
}

func TestTheSignInPageLeadsOn(t *testing.T) {
	s := newScene(t)
	const command = "ssh -p 2222 USER@ssh.example.test port url"
	wanted := s.at("3000") + "/a%2Fb?x=1&y=;"
	s.newClient().open(home).is(http.StatusUnauthorized, command+"<")
	for _, args := range [][]string{{}, {s.at("3000")}, {s.id, "3000"}} {
		c := s.newClient()
		c.open(wanted).is(http.StatusUnauthorized, command+" "+s.at("3000")+"<")
		c.open(home+"/signin?code=old").is(http.StatusUnauthorized, "has been used", wanted)
		c.open(s.link(s.alice, args...)).isAt(wanted)
		c.open(s.link(s.alice)).isAt(home + "/")
	}

	leads := func(first, link, want string) {
		t.Helper()
		c := s.newClient()
		c.open(first).is(http.StatusUnauthorized)
		c.open(link).isAt(want)
	}
	leads(wanted, s.link(s.alice, s.id, "4000"), s.at("4000")+"/")
	leads(wanted, s.link(s.bob), home+"/") // it is not for him
	leads(home, s.link(s.alice, wanted), wanted)
	leads(s.at("3000")+"/"+strings.Repeat("long", 1000), s.link(s.alice), s.at("3000")+"/")
	leads(s.at("3000")+loginPath+"?path=@other.test", s.link(s.alice), s.at("3000")+"/@other.test")
	for _, address := range []string{s.at("3000"), "http://other.test/", "http://%"} {
		if _, err := s.Ports.Link(s.bob, address, ""); err == nil {
			t.Errorf("bob got a link to %s", address)
		}
	}
}
