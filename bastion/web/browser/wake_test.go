package browser

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/postern-ssh/postern/bastion/control"
)

const chromium = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36"

func TestOnlyAPersonOrAScriptUndoesAStop(t *testing.T) {
	s := newScene(t)
	c, app := s.signedIn(s.alice), s.at("3000")
	c.open(app).is(http.StatusServiceUnavailable, "Waiting for the server")
	page := func(more ...string) []string {
		return append(more, "Accept", "text/html", "Sec-Fetch-Dest", "document", "Sec-Fetch-Site", "same-origin")
	}
	s.stop()
	for name, headers := range map[string][]string{
		"a page that reloads":    page(),
		"a prefetch":             page("Sec-Fetch-User", "?1", "Sec-Purpose", "prefetch;prerender"),
		"a poll":                 {"Sec-Fetch-Dest", "empty", "Sec-Fetch-Site", "same-origin"},
		"a favicon":              {"Sec-Fetch-Dest", "image", "Sec-Fetch-Site", "same-origin"},
		"a WebSocket":            {"Connection", "Upgrade", "Upgrade", "websocket", "Origin", app},
		"a reload without TLS":   {"Accept", "text/html", "User-Agent", chromium},
		"a poll without TLS":     {"User-Agent", chromium},
		"a reload after a click": page("Sec-Fetch-User", "?1", "Cache-Control", "max-age=0"),
		"a script after a click": page("Sec-Fetch-User", "?1", "Referer", app+"/"),
	} {
		t.Log(name)
		c.send(http.MethodGet, app, "", headers...).is(http.StatusServiceUnavailable, "was stopped").lacks("http-equiv")
		s.wantPhase(control.PhaseSleeping)
	}
	for name, headers := range map[string][]string{
		"a click":      page("Sec-Fetch-User", "?1", "User-Agent", chromium, "Referer", app+"/other"),
		"F5":           {"Sec-Fetch-Site", "none", "Sec-Fetch-User", "?1", "Cache-Control", "max-age=0"},
		"curl":         {"User-Agent", "curl/8.14.1", "Referer", home},
		"Node's fetch": {"User-Agent", "node", "Sec-Fetch-Mode", "cors"},
		"PowerShell":   {"User-Agent", "Mozilla/5.0 (Windows NT 10.0) PowerShell/7.5.0"},
	} {
		t.Log(name)
		s.stop()
		c.send(http.MethodGet, app, "", headers...)
		s.wantPhase(control.PhaseReady)
	}
}

func TestWakeButtons(t *testing.T) {
	s := newScene(t)
	alice, app := s.signedIn(s.alice), s.at("3000")
	_, err := s.Ports.Share(s.alice, s.id, "3000", true)
	check(t, err)
	alice.open(app + loginPath)
	s.stop()
	button := app + wakePath + "?path=%2Fcart%3Fx%3D1"
	alice.send(http.MethodGet, app+"/cart?x=1", "", "Accept", "text/html", "User-Agent", chromium).is(http.StatusServiceUnavailable, `method="post" action="`+button)
	alice.send(http.MethodPost, button, "", "Origin", s.at("4000"))
	s.newClient().submit(button, nil).is(http.StatusServiceUnavailable, "Asleep", loginPath+"?path=%2Fcart")
	s.signedIn(s.bob).submit(home+"/wake", url.Values{"workspace": {s.id}}).is(http.StatusNotFound)
	s.wantPhase(control.PhaseSleeping)
	alice.submit(button, nil).is(http.StatusAccepted, "waking api+main", "0;url="+app+"/cart?x=1")
	s.wantPhase(control.PhaseReady)

	_, err = s.Ports.Unshare(s.alice, s.id, "3000")
	check(t, err)
	alice.open(home).is(http.StatusOK, "No ports").lacks(`action="/wake"`)
	s.stop()
	alice.open(home).is(http.StatusOK, `action="/wake"`).lacks("No ports")
	alice.submit(home+"/wake", url.Values{"workspace": {s.id}}).is(http.StatusAccepted, "waking api+main", `0;url=/"`)
	s.wantPhase(control.PhaseReady)
}
