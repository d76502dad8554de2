package browser

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

// The gateway keeps these paths at every site.
const (
	reservedPath = "/.postern/"
	loginPath    = reservedPath + "login"
	ticketPath   = reservedPath + "ticket"
	wakePath     = reservedPath + "wake"
)

func (x exchange) serveSite() error {
	waking := x.r.URL.Path == wakePath && x.r.Method == http.MethodPost
	switch path := x.r.URL.Path; {
	case waking:
	case path == loginPath && x.viaSSO(), path == wakePath:
		return x.redirect(x.Control.Web.Href(x.destination()))
	case path == loginPath && x.navigates():
		return x.askForTicket()
	case path == ticketPath && x.navigates():
		return x.redeemTicket()
	case strings.HasPrefix(path, reservedPath):
		return errNoPage
	case x.r.Header.Get("Service-Worker") != "" && strings.Count(x.r.URL.EscapedPath(), "/") < 2:
		// A worker sees every request under its script's folder, and from the top one would see tickets.
		return fault.New(fault.Denied, "a service worker at the top level could intercept sign-ins to this address; serve it from a subfolder, or use ssh -L")
	}
	// Another origin's page acts as nobody, which is enough for a public port.
	var visitor *control.Actor
	actor, authErr := x.identify()
	if err := x.checkOrigin(); err != nil {
		authErr = err
	} else if authErr == nil {
		visitor = &actor
	}
	access, err := x.Control.Sites.Open(x.r.Context(), visitor, x.origin)
	page := x.navigates() && x.wantsPage()
	switch {
	case fault.KindOf(err) == fault.Unauthenticated && visitor == nil:
		if fault.KindOf(authErr) == fault.Unauthenticated && (x.navigates() || waking) {
			return x.askForTicket()
		}
		return authErr
	case err != nil:
		return err
	case page && visitor != nil && x.lacksSignIn(actor):
		return x.askForTicket()
	case waking && access.Ready:
		return x.redirect(x.Control.Web.Href(x.destination()))
	case access.Stopped && !waking && automatic(x.r):
		return control.ErrStopped
	case waking || page && !access.Ready:
		x.showWake(access, waking)
		return nil
	}
	transport, err := access.Enter(control.Visitor{Automatic: automatic(x.r)})
	if err == nil {
		x.proxy(access, transport)
	}
	return err
}

// lacksSignIn is for a browser whose every request the proxy authenticates. Without a sign-in, nothing would end its connections at Sign out.
func (x exchange) lacksSignIn(actor control.Actor) bool {
	if !x.viaSSO() || !fromBrowser(x.r) {
		return false
	}
	me, err := x.Control.Auth.Whoami(actor)
	return err == nil && me.Token == ""
}

// destination is the page that a request to a site is for. The gateway's own paths there have it in their query.
func (x exchange) destination() control.Address {
	if strings.HasPrefix(x.r.URL.Path, reservedPath) {
		return control.Address{Origin: x.origin, Path: x.r.URL.Query().Get("path")}
	}
	return control.Address{Origin: x.origin, Path: x.r.URL.RequestURI()}
}

// through is the link to one of the gateway's paths at a site, which goes on to the destination.
func (x exchange) through(reserved string, to control.Address) string {
	return x.Control.Web.URL(to.Origin) + reserved + "?" + url.Values{"path": {to.Path}}.Encode()
}

// askForTicket sends the browser to the gateway's own origin, which knows whether it has signed in. The ticket
// is tied to a cookie, so that nobody can have another's browser redeem theirs.
func (x exchange) askForTicket() error {
	state := x.cookie(stateCookie) // another tab may be signing in too
	if state == "" {
		state = rand.Text()
	}
	x.setCookie(stateCookie, control.Cookie{Value: state, Expires: time.Now().Add(signInWait)})
	query := url.Values{"to": {x.origin.Label()}, "state": {digest(state)}, "path": {x.destination().Path}}
	return x.redirect(x.Control.Web.URL(control.Origin{}) + enterPath + "?" + query.Encode())
}

func (x exchange) redeemTicket() error {
	query := x.r.URL.Query()
	cookie, err := x.Control.SignIns.RedeemTicket(query.Get("code"), x.origin, digest(x.cookie(stateCookie)))
	if err != nil {
		return err
	}
	if len(x.r.CookiesNamed(x.cookieName(signInCookie))) > 1 { // a new one would not count either, and the browser would be redirected in a loop
		return fault.New(fault.Unauthenticated, "another page has set a cookie with the same name as the gateway's; clear this domain's cookies, and sign in again")
	}
	x.setCookie(signInCookie, cookie)
	return x.redirect(x.Control.Web.Href(x.destination()))
}

func digest(state string) string {
	if state == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(state))
	return hex.EncodeToString(sum[:])
}
