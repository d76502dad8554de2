package browser

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/duplex"
)

// What the gateway and authenticating proxies say about a visitor, by the start of its name in lower case.
var (
	identityHeaders = []string{"x-auth-request-", "x-forwarded-", "x-real-ip", "gap-", "x-sandbox-"}
	identityCookies = []string{signInCookie, stateCookie, "_oauth2_proxy"}
)

func (x exchange) proxy(access *control.SiteAccess, transport http.RoundTripper) {
	// A visitor who has lost access must not stay on by neither reading nor sending.
	conn := http.NewResponseController(x.w)
	cut := make(chan struct{})
	stop := context.AfterFunc(access.Life, func() {
		defer close(cut)
		_, _ = conn.SetReadDeadline(time.Now()), conn.SetWriteDeadline(time.Now())
	})
	defer func() {
		if !stop() {
			<-cut
		}
	}()
	x.w, x.r = duplex.Enable(x.w, x.r)
	proxy := httputil.ReverseProxy{
		Transport: transport, FlushInterval: -1, Rewrite: x.filterRequest,
		ModifyResponse: func(response *http.Response) error {
			if socket, upgraded := response.Body.(io.ReadWriteCloser); upgraded {
				// Without CloseWrite, a browser's leaving ends it all. Node's servers ignore a half-close, and would keep the workspace awake.
				response.Body = struct{ io.ReadWriteCloser }{socket}
			}
			filterResponse(response.Header, access.Public)
			if !access.Public && x.navigates() && x.wantsPage() { // or a browser that has signed out would show it from its cache
				response.Header.Add("Cache-Control", "no-cache")
			}
			if x.origin.Site.Port() == 0 { // a page that opened the IDE or the agent keeps no reference to its window
				response.Header.Set("Cross-Origin-Opener-Policy", "same-origin")
			}
			return nil
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
			if access.Life.Err() != nil {
				panic(http.ErrAbortHandler) // to return would answer 200
			}
			x.refuse(err)
		},
		ErrorLog: slog.NewLogLogger(x.Log.Handler(), slog.LevelDebug),
	}
	proxy.ServeHTTP(x.w, x.r.WithContext(access.Life))
}

func hasPrefix(text string, prefixes []string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}

// isIdentityCookie also knows a cookie without a name, whose value a browser sends back as if it were both.
func isIdentityCookie(pair string) bool {
	pair = strings.ToLower(strings.TrimLeft(pair, "= \t"))
	return hasPrefix(strings.TrimPrefix(strings.TrimPrefix(pair, "__host-"), "__secure-"), identityCookies)
}

// filterRequest keeps the Host, so that a server's own links and checks of Origin hold.
func (x exchange) filterRequest(request *httputil.ProxyRequest) {
	header := request.Out.Header
	request.Out.URL.RawQuery = request.In.URL.RawQuery // the gateway reads none of it, so it need not be tidied
	for name := range header {
		// CGI and similar interfaces read an underscore as a dash.
		if hasPrefix(strings.ReplaceAll(strings.ToLower(name), "_", "-"), identityHeaders) {
			delete(header, name)
		}
	}
	if x.viaSSO() {
		header.Del("Authorization") // a proxy may put the visitor's ID token there
	}
	cookies := strings.Split(strings.Join(header.Values("Cookie"), "; "), ";")
	header.Del("Cookie")
	if kept := strings.TrimSpace(strings.Join(slices.DeleteFunc(cookies, isIdentityCookie), ";")); kept != "" {
		header.Set("Cookie", kept)
	}
	scheme, host, _ := strings.Cut(x.Control.Web.URL(x.origin), "://")
	request.Out.Host = host
	header.Set("X-Forwarded-Host", host)
	header.Set("X-Forwarded-Proto", scheme)
}

// filterResponse confines a sandbox's answer to its own origin.
func filterResponse(header http.Header, public bool) {
	cookies := header.Values("Set-Cookie")
	header.Del("Set-Cookie")
	for _, cookie := range slices.DeleteFunc(cookies, isIdentityCookie) {
		parts := strings.Split(cookie, ";")
		attributes := slices.DeleteFunc(parts[1:], func(attribute string) bool {
			name, _, _ := strings.Cut(attribute, "=")
			return strings.EqualFold(strings.TrimSpace(name), "domain")
		})
		header.Add("Set-Cookie", strings.Join(parts[:1+len(attributes)], ";"))
	}
	// The first clears the whole domain's cookies. The second widens a worker's scope.
	// The others steer a browser, or an nginx before the gateway, elsewhere.
	for _, name := range []string{"Clear-Site-Data", "Service-Worker-Allowed", "Alt-Svc", "X-Accel-Redirect"} {
		header.Del(name)
	}
	header.Set("X-Accel-Buffering", "no")
	header.Set("Origin-Agent-Cluster", "?1") // turns document.domain off
	if !public {
		header.Add("Content-Security-Policy", "frame-ancestors 'self'")
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Add("Cache-Control", "private")
	}
}
