package browser

import (
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
)

// The cookies. Under HTTPS their names start with hostPrefix, and then no other host can set them.
const (
	signInCookie, stateCookie = "postern-session", "postern-state"
	// These two are only at the gateway's own origin. A browser id's name goes on with a random
	// part, so that two tabs that sign in at the same moment do not overwrite each other's.
	browserCookie, nextCookie = "postern-browser-", "postern-next"

	hostPrefix = "__Host-"
)

func (x exchange) cookieName(name string) string {
	if x.Control.Web.HTTPS {
		return hostPrefix + name
	}
	return name
}

// cookie ignores two cookies with the same name: without HTTPS, a sibling's script can add one for the whole domain.
func (x exchange) cookie(name string) string {
	if found := x.r.CookiesNamed(x.cookieName(name)); len(found) == 1 {
		return found[0].Value
	}
	return ""
}

func (x exchange) setCookie(name string, cookie control.Cookie) {
	http.SetCookie(x.w, &http.Cookie{
		Name: x.cookieName(name), Value: cookie.Value, Path: "/", MaxAge: max(-1, int(time.Until(cookie.Expires).Seconds())),
		HttpOnly: true, Secure: x.Control.Web.HTTPS, SameSite: http.SameSiteLaxMode,
	})
}

const browserIDLength = 26 // of rand.Text

func browserIDCookie(id string) string { return browserCookie + id[:6] }

func (x exchange) browser() control.Browser {
	b := control.Browser{Client: x.r.RemoteAddr, Origin: x.origin, SignIn: x.cookie(signInCookie)}
	if x.origin != (control.Origin{}) {
		return b
	}
	for _, cookie := range x.r.Cookies() {
		if id := cookie.Value; len(id) == browserIDLength && cookie.Name == x.cookieName(browserIDCookie(id)) {
			b.IDs = append(b.IDs, id)
		}
	}
	slices.SortFunc(b.IDs, strings.Compare) // so that the same one stays in use, and the others expire
	return b
}

// browserWithID is for a request that may create a sign-in. If it does, keepID follows.
func (x exchange) browserWithID() control.Browser {
	b := x.browser()
	if len(b.IDs) == 0 {
		b.IDs = []string{rand.Text()[:browserIDLength]}
	}
	return b
}

// keepID makes the browser's id outlast the sign-in that was just made.
func (x exchange) keepID(b control.Browser) {
	x.setCookie(browserIDCookie(b.IDs[0]), control.Cookie{Value: b.IDs[0], Expires: time.Now().Add(control.SignInTTL + time.Second)})
}
