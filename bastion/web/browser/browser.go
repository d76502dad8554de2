// Package browser is the face for browsers: the gateway's own pages at one origin,
// and at one origin each, the ports, IDE and agent of workspaces.
package browser

import (
	"context"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

const (
	emailHeader = "X-Auth-Request-Email"
	// The cookies. Under HTTPS their names start with hostPrefix, and then no other host can set them.
	signInCookie, stateCookie = "postern-session", "postern-state"
	hostPrefix                = "__Host-"
)

// Handler serves every name under the web domain.
type Handler struct {
	Control *control.Control
	// Admit says why a request's connection may carry no credentials.
	Admit func(*http.Request) error
	Log   *slog.Logger
}

// An exchange is one request and its answer.
type exchange struct {
	*Handler
	w      http.ResponseWriter
	r      *http.Request
	origin control.Origin
}

// Serve answers a request whose Host is origin.
func (h *Handler) Serve(w http.ResponseWriter, r *http.Request, origin control.Origin) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	x := exchange{h, w, r.WithContext(ctx), origin}
	err := h.Admit(r)
	if err == nil && origin == (control.Origin{}) {
		err = x.serveHome()
	} else if err == nil {
		err = x.serveSite()
	}
	if err != nil {
		x.refuse(err)
	}
}

// identify returns who is signed in. A trusted proxy's header takes precedence over a cookie.
func (x exchange) identify() (control.Actor, error) {
	if x.viaSSO() {
		return x.Control.Auth.ByEmail(strings.Join(x.r.Header.Values(emailHeader), ","), x.r.RemoteAddr)
	}
	return x.Control.SignIns.Authenticate(x.cookie(signInCookie), x.origin, x.r.RemoteAddr)
}

func (x exchange) viaSSO() bool {
	return x.r.Header.Get(emailHeader) != "" && x.Control.Web.SSO.Trusts(x.r.RemoteAddr)
}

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

// navigates reports whether the request loads a whole tab. A client that does not say, such as curl, may.
func (x exchange) navigates() bool {
	dest := x.r.Header.Get("Sec-Fetch-Dest")
	return x.r.Method == http.MethodGet && x.r.Header.Get("Upgrade") == "" && (dest == "document" || dest == "")
}

func (x exchange) wantsPage() bool { return strings.Contains(x.r.Header.Get("Accept"), "text/html") }

// crossOrigin reports whether another origin's page made the request. Siblings
// under one domain are the same site, so their requests do carry our cookies.
func (x exchange) crossOrigin() bool {
	origin, site := x.r.Header.Get("Origin"), x.r.Header.Get("Sec-Fetch-Site")
	if site != "" && site != "same-origin" && site != "none" {
		return true
	}
	// A page with Referrer-Policy: no-referrer posts to itself as null.
	return origin != "" && origin != x.Control.Web.URL(x.origin) && (origin != "null" || site != "same-origin")
}

// checkOrigin lets another origin's page do nothing but link here.
func (x exchange) checkOrigin() error {
	if x.crossOrigin() && (!x.navigates() || x.r.Header.Get("Origin") != "") {
		return fault.New(fault.Denied, "a page at another address made this request, so it was refused; open this address in its own tab")
	}
	return nil
}

func (x exchange) redirect(to string) error {
	x.setSecurityHeaders()
	x.w.Header().Set("Location", to)
	x.w.WriteHeader(http.StatusSeeOther)
	return nil
}
