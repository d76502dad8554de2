//go:build linux

package image

import (
	"cmp"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
)

var (
	// apiPath matches all that a pull asks of a registry. No part of it can be "..".
	apiPath      = regexp.MustCompile(`^/v2/(([a-z0-9][\w.-]*/)+(manifests|blobs)/\w[\w.:-]*)?$`)
	realmPattern = regexp.MustCompile(`(?i)\brealm="?([^",\s]+)`)
)

// origin tells the requests that a registry has chosen, which are those to its token server and its blob store,
// from those that an image has. A manifest can give any URL for a layer, and anyone may have pushed it.
type origin struct {
	registry string                  // host:port
	realm    atomic.Pointer[url.URL] // of its token server, once it has named one
}

func hostPort(u *url.URL) string {
	return strings.ToLower(net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "443")))
}

// chosenByRegistry follows redirects back to the first request.
func (o *origin) chosenByRegistry(request *http.Request) bool {
	for request.Response != nil && request.Response.Request != nil {
		request = request.Response.Request
	}
	first, realm := request.URL, o.realm.Load()
	return hostPort(first) == strings.ToLower(o.registry) && apiPath.MatchString(first.EscapedPath()) && first.RawQuery == "" ||
		realm != nil && hostPort(first) == hostPort(realm) && first.EscapedPath() == realm.EscapedPath()
}

// learnRealm takes the answer to a request that the registry has chosen.
func (o *origin) learnRealm(response *http.Response) {
	for _, challenge := range response.Header.Values("WWW-Authenticate") {
		for _, match := range realmPattern.FindAllStringSubmatch(challenge, -1) {
			if realm, err := url.Parse(match[1]); err == nil && realm.Host != "" {
				o.realm.CompareAndSwap(nil, realm)
			}
		}
	}
}
