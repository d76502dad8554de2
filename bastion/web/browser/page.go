package browser

import (
	"cmp"
	"crypto/sha256"
	_ "embed" // the pages
	"encoding/base64"
	"errors"
	"html/template"
	"net/http"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

// anyUser stands in a command for the name of a visitor who is not known.
const anyUser = "USER"

var (
	//go:embed pages.html
	pagesText string
	//go:embed pages.css
	style     string
	styleHash = sha256.Sum256([]byte(style))

	pages = template.Must(template.New("").Funcs(template.FuncMap{
		"style": func() template.CSS { return template.CSS(style) },
		"line":  plain.Line,
		// Every other part of a message is a command.
		"parts": func(message string) []string { return strings.Split(strings.TrimSuffix(plain.Line(message), "."), "`") },
		"odd":   func(i int) bool { return i%2 == 1 },
	}).Parse(pagesText))

	statuses = map[fault.Kind]int{
		fault.Internal: http.StatusInternalServerError, fault.Invalid: http.StatusBadRequest, fault.NotFound: http.StatusNotFound,
		fault.Exists: http.StatusConflict, fault.Conflict: http.StatusConflict, fault.Denied: http.StatusForbidden,
		fault.Limit: http.StatusTooManyRequests, fault.Unavailable: http.StatusServiceUnavailable, fault.Unauthenticated: http.StatusUnauthorized,
	}
	titles = map[fault.Kind]string{fault.Unauthenticated: "Sign in", fault.Denied: "Not allowed", fault.NotFound: "Not found"}
)

// setSecurityHeaders is for every response from the gateway itself. Its pages have no scripts.
func (x exchange) setSecurityHeaders() {
	header := x.w.Header()
	header.Set("Content-Security-Policy", "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; style-src 'sha256-"+base64.StdEncoding.EncodeToString(styleHash[:])+"'")
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "same-origin")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
}

func (x exchange) show(status int, name string, data any) {
	x.setSecurityHeaders()
	x.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	x.w.WriteHeader(status)
	x.add(name, data)
}

func (x exchange) add(name string, data any) {
	if err := pages.ExecuteTemplate(x.w, name, data); err != nil {
		x.Log.Debug("cannot finish writing a page", "page", name, "error", err)
	}
}

// ssh is the start of a command line that logs in to the gateway.
func (x exchange) ssh(login string) string {
	return "ssh " + control.Destination(login, x.Control.Web.SSHAddress, control.IdentityFile{})
}

type notice struct {
	Title, Message string
	// SSH is set if the message names a command.
	SSH string
	// Retry reloads the page, for a server that is on its way up. Reloading for ever would keep the workspace awake.
	Retry bool
	// Action is a button that leads to Link, as a form if Post is set.
	Link, Action string
	Post         bool
	// Home is set unless the button leads there.
	Home string
}

func (x exchange) explain(err error) notice {
	if fault.KindOf(err) == fault.Internal && x.r.Context().Err() == nil {
		x.Log.Error("a browser's request failed", "origin", x.origin.Label(), "error", err)
	}
	home := x.Control.Web.URL(control.Origin{})
	n := notice{Title: cmp.Or(titles[fault.KindOf(err)], "That did not work"), Message: fault.Message(err), Home: home}
	switch {
	case errors.Is(err, control.ErrNotListeningYet) && x.navigates():
		n.Title, n.Retry = "Waiting for the server", true
	case errors.Is(err, control.ErrNotListening):
		n.Title, n.Link, n.Action = "No server here", x.Control.Web.Href(x.destination()), "Try again"
	case errors.Is(err, control.ErrAsleep):
		n.Title, n.Link, n.Action, n.Home = "Asleep", x.through(loginPath, x.destination()), "Sign in", ""
	case errors.Is(err, control.ErrStopped):
		n.Title, n.Link, n.Action, n.Post = "Stopped", x.through(wakePath, x.destination()), "Wake it", true
		n.Message = "this workspace was stopped, and stays asleep until someone wakes it"
	default:
		n.Link, n.Action, n.Home = home, "Your workspaces", ""
	}
	if strings.Contains(n.Message, "`") {
		n.SSH = x.ssh(anyUser)
	}
	return n
}

func (x exchange) refuse(err error) {
	switch n, status := x.explain(err), statuses[fault.KindOf(err)]; {
	case !x.wantsPage():
		text := "postern: " + fault.Message(err)
		if status == http.StatusUnauthorized {
			text += "\n  " + x.ssh(anyUser) + " port url"
		}
		x.setSecurityHeaders()
		http.Error(x.w, text, status)
	case status == http.StatusUnauthorized && x.origin == control.Origin{}:
		x.showSignIn(err)
	default:
		x.show(status, "notice", n)
	}
}
