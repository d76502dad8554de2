// Package browser is the face for browsers: the gateway's own pages at one origin,
// and at one origin each, the ports, IDE and agent of workspaces.
package browser

import (
	"context"
	"log/slog"
	"net/http"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

const emailHeader = "X-Auth-Request-Email"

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
		return x.Control.SignIns.BySSO(strings.Join(x.r.Header.Values(emailHeader), ","), x.browser())
	}
	return x.Control.SignIns.Authenticate(x.browser())
}

func (x exchange) viaSSO() bool {
	return x.r.Header.Get(emailHeader) != "" && x.Control.Web.SSO.Trusts(x.r.RemoteAddr)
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
