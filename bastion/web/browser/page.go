package browser

import (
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

var (
	//go:embed pages.html
	pagesText string
	//go:embed pages.css
	style     string
	styleHash = sha256.Sum256([]byte(style))

	pages = template.Must(template.New("").Funcs(template.FuncMap{
		"style": func() template.CSS { return template.CSS(style) },
		// Every other part of a message is a command.
		"parts": func(message string) []string { return strings.Split(message, "`") },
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

type notice struct {
	Title, Message string
	// Retry reloads the page, for a server that is on its way up. Reloading for ever would keep the workspace awake.
	Retry        bool
	Link, Action string
}

func (x exchange) explain(err error) notice {
	if fault.KindOf(err) == fault.Internal && x.r.Context().Err() == nil {
		x.Log.Error("a browser's request failed", "origin", x.origin.Label(), "error", err)
	}
	n := notice{Title: "That did not work", Message: fault.Message(err)}
	if title := titles[fault.KindOf(err)]; title != "" {
		n.Title = title
	}
	switch {
	case errors.Is(err, control.ErrNotListeningYet) && x.navigates():
		n.Title, n.Retry = "Waiting for the server", true
	case errors.Is(err, control.ErrNotListening):
		n.Title, n.Link, n.Action = "No server here", x.Control.Web.URL(x.origin)+x.r.URL.RequestURI(), "Try again"
	case errors.Is(err, control.ErrAsleep):
		n.Title, n.Link, n.Action = "Asleep", loginPath, "Sign in"
	case fault.KindOf(err) != fault.Unauthenticated:
		n.Link, n.Action = x.Control.Web.URL(control.Origin{}), "Your workspaces"
	}
	return n
}

func (x exchange) refuse(err error) {
	if n, status := x.explain(err), statuses[fault.KindOf(err)]; x.wantsPage() {
		x.show(status, "notice", n)
	} else {
		x.setSecurityHeaders()
		http.Error(x.w, "postern: "+n.Message, status)
	}
}

// steps drops what a slow browser has no room for, since progress must never block.
type steps chan string

func (s steps) Write(p []byte) (int, error) {
	for line := range strings.Lines(string(p)) {
		line = strings.TrimSpace(line)
		line = strings.TrimPrefix(line[strings.LastIndex(line, "\r")+1:], "postern: ")
		if line != "" {
			select {
			case s <- plain.Line(plain.Clip(line, 300)):
			default:
			}
		}
	}
	return len(p), nil
}

// showProgress writes one page bit by bit while the workspace wakes. Its last bit reloads it.
func (x exchange) showProgress(access *control.SiteAccess) {
	progress, entered := make(steps, 256), make(chan error, 1)
	go func() {
		_, err := access.Enter(progress)
		entered <- err
	}()
	x.w.Header().Set("X-Accel-Buffering", "no")
	x.show(http.StatusAccepted, "loading", access.Name())
	for {
		_ = http.NewResponseController(x.w).Flush()
		select {
		case step := <-progress:
			x.add("step", step)
		case err := <-entered:
			for len(progress) > 0 {
				x.add("step", <-progress)
			}
			if err != nil {
				x.add("failed", x.explain(err).Message)
			} else {
				x.add("loaded", nil)
			}
			return
		}
	}
}
