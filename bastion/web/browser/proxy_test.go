package browser

import (
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http/httpguts"

	"github.com/postern-ssh/postern/bastion/control"
)

func isOurs(cookie *http.Cookie) bool {
	return slices.Contains([]string{signInCookie, stateCookie}, strings.TrimPrefix(cookie.Name, hostPrefix))
}

// A sandbox's server gets every cookie but the gateway's, and no header about who is visiting.
func FuzzFilterRequest(f *testing.F) {
	f.Add("a=1;postern-session=2; b=3", "\t__Host-postern-state=4", "X_Auth_Request_Email")
	x := exchange{Handler: &Handler{Control: new(control.Control)}, r: &http.Request{Header: http.Header{}}}
	f.Fuzz(func(t *testing.T, first, second, name string) {
		in := &http.Request{URL: new(url.URL), Header: http.Header{name: {"x"}, "Cookie": {first, second}}}
		if !httpguts.ValidHeaderFieldValue(first + second) {
			return
		}
		out := in.Clone(t.Context())
		x.filterRequest(&httputil.ProxyRequest{In: in, Out: out})
		if slices.ContainsFunc(out.Cookies(), isOurs) || out.Header[name] != nil && strings.EqualFold(strings.ReplaceAll(name, "_", "-"), emailHeader) {
			t.Errorf("the server gets %q", out.Header)
		}
		for _, cookie := range in.Cookies() {
			if _, err := out.Cookie(cookie.Name); err != nil && !isIdentityCookie(cookie.Name) {
				t.Errorf("%s is lost from %q", cookie.Name, in.Header)
			}
		}
	})
}

// A sandbox's server sets no cookie in the gateway's name, and none for other hosts.
func FuzzFilterResponse(f *testing.F) {
	for _, seed := range []string{"a=1; DOMAIN=example.com;domain =b; Path=/", " postern-session=1", "=__Host-postern-session=1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, sent string) {
		header := http.Header{"Set-Cookie": {sent, "kept=1"}}
		filterResponse(header, false)
		for _, line := range header["Set-Cookie"] {
			// A browser sends a cookie without a name back as its bare value.
			if cookie, err := http.ParseSetCookie(strings.TrimPrefix(line, "=")); err == nil && httpguts.ValidHeaderFieldValue(line) && (isOurs(cookie) || cookie.Domain != "") {
				t.Errorf("%q is passed on as %q", sent, line)
			}
		}
		if !slices.Contains(header["Set-Cookie"], "kept=1") {
			t.Errorf("%q took another cookie with it", sent)
		}
	})
}
