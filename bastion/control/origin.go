package control

import (
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// homeLabel names the gateway's own pages. Nothing from a sandbox is ever served there.
const homeLabel = "postern"

// WebConfig is what the operator says about browsers.
type WebConfig struct {
	HTTPS bool
	// Domain is in lower case. Every origin is one label under it, which ends in Suffix.
	Domain, Suffix string
	Port           string // empty for the scheme's own
	AllowPublic    bool
	SSO            SSOConfig
	// SSHAddress is the host:port that pages show in ssh commands.
	SSHAddress string
}

// SSOConfig lists the proxies that are trusted to authenticate browsers, and maps email addresses to users.
type SSOConfig struct {
	Proxies []netip.Prefix
	// Users maps whole addresses. At EmailDomain, any other is the user before the @. Both are in lower case.
	Users       map[string]string
	EmailDomain string
	// SignOutURL ends the proxy's own session. It may be empty.
	SignOutURL string
}

// An Origin is a site of a workspace. The zero Origin is the gateway's own pages.
type Origin struct {
	Workspace string // an id
	Site      protocol.Site
}

// Label is the origin's name, without the suffix.
func (o Origin) Label() string {
	if o == (Origin{}) {
		return homeLabel
	}
	return string(o.Site) + "-" + o.Workspace
}

// ParseLabel undoes Label.
func ParseLabel(label string) (Origin, bool) {
	site, id, _ := strings.Cut(label, "-")
	if origin := (Origin{id, protocol.Site(site)}); origin.Site.Valid() && target.IsID(id) && id == strings.ToLower(id) {
		return origin, true
	}
	return Origin{}, label == homeLabel
}

// Host is the origin's name in DNS.
func (w WebConfig) Host(origin Origin) string { return origin.Label() + w.Suffix + "." + w.Domain }

// URL has no path, and so is also what a browser sends as Origin.
func (w WebConfig) URL(origin Origin) string {
	host := w.Host(origin)
	if w.Port != "" {
		host += ":" + w.Port
	}
	if w.HTTPS {
		return "https://" + host
	}
	return "http://" + host
}

// Origin reads a request's Host. Its port does not matter, since a proxy may have changed it.
func (w WebConfig) Origin(host string) (Origin, bool) {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	label, ours := strings.CutSuffix(strings.ToLower(host), w.Suffix+"."+w.Domain)
	origin, ok := ParseLabel(label)
	return origin, ours && ok
}

// maxAddressPath keeps an Address small enough for a cookie.
const maxAddressPath = 2048

// An Address is where a browser is going.
type Address struct {
	Origin Origin
	Path   string // escaped, with the query; empty for the top
}

// Href is the address as a link. After the origin and a slash, no path can lead to another host.
func (w WebConfig) Href(to Address) string {
	return w.URL(to.Origin) + "/" + strings.TrimPrefix(to.Path, "/")
}

// ParseAddress undoes Href. It drops a path that is too long to keep.
func (w WebConfig) ParseAddress(href string) (Address, bool) {
	u, err := url.Parse(href)
	if err != nil {
		return Address{}, false
	}
	origin, ok := w.Origin(u.Host)
	if !ok {
		return Address{}, false
	} else if path := u.RequestURI(); path != "/" && len(path) <= maxAddressPath {
		return Address{origin, path}, true
	}
	return Address{Origin: origin}, true
}

// Trusts reports whether client is a proxy that is trusted to authenticate browsers.
func (s SSOConfig) Trusts(client string) bool {
	from, _ := netip.ParseAddrPort(client)
	return slices.ContainsFunc(s.Proxies, func(p netip.Prefix) bool { return p.Contains(from.Addr().Unmap()) })
}
