package browser

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"io"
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
)

func (x exchange) serveSite() error {
	switch path := x.r.URL.Path; {
	case path == loginPath && x.viaSSO():
		return x.redirect("/")
	case path == loginPath && x.navigates():
		return x.askForTicket("/")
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
	switch {
	case fault.KindOf(err) == fault.Unauthenticated && visitor == nil:
		if fault.KindOf(authErr) == fault.Unauthenticated && x.navigates() {
			return x.askForTicket(x.r.URL.RequestURI())
		}
		return authErr
	case err != nil:
		return err
	case !access.Ready && x.navigates() && x.wantsPage():
		x.showProgress(access)
		return nil
	}
	transport, err := access.Enter(io.Discard)
	if err == nil {
		x.proxy(access, transport)
	}
	return err
}

// askForTicket sends the browser to the gateway's own origin, which knows whether it has signed in. The ticket
// is tied to a cookie, so that nobody can have another's browser redeem theirs.
func (x exchange) askForTicket(path string) error {
	state := x.cookie(stateCookie) // another tab may be signing in too
	if state == "" {
		state = rand.Text()
	}
	x.setCookie(stateCookie, control.Cookie{Value: state, Expires: time.Now().Add(10 * time.Minute)})
	query := url.Values{"to": {x.origin.Label()}, "state": {digest(state)}, "path": {path}}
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
	// After the origin and a slash, no path can lead to another host.
	return x.redirect(x.Control.Web.URL(x.origin) + "/" + strings.TrimPrefix(query.Get("path"), "/"))
}

func digest(state string) string {
	if state == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(state))
	return hex.EncodeToString(sum[:])
}
