package browser

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

const (
	enterPath = "/enter"
	// signInWait is how long a browser remembers where it was going, while its user gets a link.
	signInWait = 15 * time.Minute
)

// wanted is where the browser was going when it was asked to sign in. It is zero for the user's own page.
func (x exchange) wanted() (to control.Address) {
	switch x.r.URL.Path {
	case enterPath:
		query := x.r.URL.Query()
		if origin, _ := control.ParseLabel(query.Get("to")); origin != x.origin {
			to, _ = x.Control.Web.ParseAddress(x.Control.Web.Href(control.Address{Origin: origin, Path: query.Get("path")}))
		}
	case control.SignInPath:
		href, _ := base64.RawURLEncoding.DecodeString(x.cookie(nextCookie))
		to, _ = x.Control.Web.ParseAddress(string(href))
	}
	return to
}

func (x exchange) remember(to control.Address) {
	var cookie control.Cookie
	if to.Origin != x.origin {
		cookie = control.Cookie{Value: base64.RawURLEncoding.EncodeToString([]byte(x.Control.Web.Href(to))), Expires: time.Now().Add(signInWait)}
	}
	x.setCookie(nextCookie, cookie)
}

type signInPage struct {
	// Problem is empty for a browser that has just not signed in.
	Problem string
	Command string
	// Wanted is empty for the user's own page.
	Wanted string
	// User is who is signed in already, when a link was refused.
	User string
	// MaySignOut is for a browser that may still be signed in at other addresses.
	MaySignOut bool
}

func (x exchange) showSignIn(cause error) {
	page, to := signInPage{Command: x.ssh(anyUser) + " port url", MaySignOut: len(x.browser().IDs) > 0}, x.wanted()
	if !errors.Is(cause, control.ErrSignedOut) {
		page.Problem = fault.Message(cause)
	}
	if to.Origin != x.origin {
		// The command has no path, which would need quotes. The cookie has it.
		page.Command, page.Wanted = page.Command+" "+x.Control.Web.URL(to.Origin), x.Control.Web.Href(to)
	}
	if actor, err := x.identify(); err == nil {
		page.User = actor.User
	}
	x.remember(to)
	x.show(http.StatusUnauthorized, "sign-in", page)
}

// signIn asks first if a page led here, since that page's author may be signing the visitor in as themselves.
func (x exchange) signIn() error {
	code := x.r.FormValue("code")
	if isPrefetch(x.r) { // a browser discards this answer, and asks again if the person does open the link
		return fault.New(fault.Unavailable, "a sign-in link works once, so it is not loaded in advance; reload this page")
	} else if x.crossOrigin() {
		x.show(http.StatusOK, "confirm", code)
		return nil
	}
	b := x.browserWithID()
	cookie, to, err := x.Control.SignIns.RedeemLink(code, b, x.wanted())
	if err != nil {
		return err
	}
	x.setCookie(signInCookie, cookie)
	x.keepID(b)
	x.remember(control.Address{})
	if to.Origin == x.origin {
		return x.redirect("/")
	}
	// By way of its login, so that this sign-in replaces an earlier one there.
	return x.redirect(x.through(loginPath, to))
}

func (x exchange) issueTicket(actor control.Actor) error {
	query := x.r.URL.Query()
	to, ok := control.ParseLabel(query.Get("to"))
	if !ok || to == x.origin || len(query.Get("state")) != 2*sha256.Size {
		return errNoPage
	}
	b := x.browserWithID()
	ticket, err := x.Control.SignIns.Ticket(actor, b, to, query.Get("state"))
	if err != nil {
		return err
	} else if x.viaSSO() {
		x.keepID(b)
	}
	return x.redirect(x.Control.Web.URL(to) + ticketPath + "?" + url.Values{"code": {ticket}, "path": {query.Get("path")}}.Encode())
}

func (x exchange) signOut() error {
	b := x.browser()
	if err := x.Control.SignIns.SignOut(b); err != nil {
		return err
	}
	x.setCookie(signInCookie, control.Cookie{})
	for _, id := range b.IDs {
		x.setCookie(browserIDCookie(id), control.Cookie{})
	}
	if !x.viaSSO() {
		return x.redirect("/")
	} else if proxy := x.Control.Web.SSO.SignOutURL; proxy != "" {
		return x.redirect(proxy)
	}
	x.show(http.StatusOK, "notice", notice{
		Title:   "One more step",
		Message: "this browser's sign-ins to Postern have ended, but its single sign-on session has not, and would sign it in again; sign out of that too, or clear this site's cookies",
	})
	return nil
}
