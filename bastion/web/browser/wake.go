package browser

import (
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
)

func hasHeader(r *http.Request, names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return r.Header.Get(name) != "" })
}

// fromBrowser is false for a script. Node's fetch sends Sec-Fetch-Mode, wget sends Referer,
// and PowerShell calls itself Mozilla, but only browsers say Gecko.
func fromBrowser(r *http.Request) bool {
	return hasHeader(r, "Sec-Fetch-Dest", "Sec-Fetch-Site", "Origin") || strings.Contains(r.UserAgent(), "Gecko")
}

func isPrefetch(r *http.Request) bool {
	return hasHeader(r, "Sec-Purpose", "Purpose", "X-Moz", "X-Purpose")
}

// automatic reports whether a browser may have sent r by itself: a poll, a reconnect, a prefetch or a page that reloads.
// Only Sec-Fetch-User says otherwise. Where a browser sends none, as without HTTPS, the person gets a button.
func automatic(r *http.Request) bool {
	if isPrefetch(r) {
		return true
	} else if r.Header.Get("Sec-Fetch-User") == "?1" {
		// Chromium also sends it for a page that reloads itself within seconds of any click on it.
		from, err := url.Parse(r.Referer())
		reloads := hasHeader(r, "Cache-Control") || r.Referer() != "" && err == nil && from.RequestURI() == r.URL.RequestURI()
		return reloads && r.Header.Get("Sec-Fetch-Site") == "same-origin"
	}
	return fromBrowser(r)
}

// showWake wakes a site's workspace. button says that the request is the form of the page for a stopped one.
func (x exchange) showWake(access *control.SiteAccess, button bool) {
	next := "" // the same address, with its fragment
	if button {
		next = x.Control.Web.Href(x.destination())
	}
	x.showProgress(access.Name(), next, func(progress io.Writer) error {
		_, err := access.Enter(control.Visitor{Progress: progress, Automatic: !button && automatic(x.r)})
		return err
	})
}

// wakeWorkspace is for the button on the user's own page.
func (x exchange) wakeWorkspace(actor control.Actor) error {
	ws, err := x.Control.Workspaces.Get(actor, x.r.PostFormValue("workspace"))
	if err == nil {
		x.showProgress(ws.Name(), "/", func(progress io.Writer) error {
			_, err := x.Control.Workspaces.Start(x.r.Context(), actor, ws.ID, control.Visitor{Progress: progress})
			return err
		})
	}
	return err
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

// showProgress writes one page bit by bit while wake runs. Its last bit loads next.
func (x exchange) showProgress(name, next string, wake func(progress io.Writer) error) {
	progress, woken := make(steps, 256), make(chan error, 1)
	go func() { woken <- wake(progress) }()
	x.w.Header().Set("X-Accel-Buffering", "no")
	x.show(http.StatusAccepted, "loading", plain.Line(name))
	for {
		_ = http.NewResponseController(x.w).Flush()
		select {
		case step := <-progress:
			x.add("step", step)
		case err := <-woken:
			for len(progress) > 0 {
				x.add("step", <-progress)
			}
			if err == nil {
				x.add("loaded", next)
				return
			}
			n := x.explain(err)
			if x.origin != (control.Origin{}) && !n.Post {
				n.Link, n.Action, n.Home = x.Control.Web.Href(x.destination()), "Try again", x.Control.Web.URL(control.Origin{})
			}
			x.add("failed", n)
			return
		}
	}
}
