package policy

import (
	"net/netip"
	"path"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	maxPattern = 4096
	// maxLocalPorts bounds the supervisor's listeners.
	maxLocalPorts = 1024
)

var (
	hostPattern = regexp.MustCompile(`^(\*\*\.)?((\*|[a-z0-9_-]{1,63})\.)*(\*|[a-z0-9_-]{1,63})$`)
	methods     = strings.Fields("* GET HEAD POST PUT PATCH DELETE OPTIONS TRACE QUERY PROPFIND PROPPATCH MKCOL COPY MOVE LOCK UNLOCK REPORT PURGE")
)

func (r *parser) endpoint(n *yaml.Node) (e Endpoint) {
	var speaks, tls string
	r.object(n, "an endpoint", fields{
		"host":        func(n *yaml.Node) { e.Host = r.host(n) },
		"port":        func(n *yaml.Node) { e.Ports = append(e.Ports, r.port(n)) },
		"ports":       func(n *yaml.Node) { e.Ports = append(e.Ports, list(&r.reader, n, "ports", r.port)...) },
		"allowed_ips": func(n *yaml.Node) { e.AllowedIPs = list(&r.reader, n, "allowed_ips", r.prefix) },
		"local_port":  func(n *yaml.Node) { e.LocalPort = r.port(n) },
		"protocol":    func(n *yaml.Node) { speaks = r.protocol(n) },
		"access": func(n *yaml.Node) {
			e.Access = Access(r.choice(n, "access", string(ReadOnly), string(ReadWrite), string(Full)))
		},
		"rules":      func(n *yaml.Node) { e.Allow = list(&r.reader, n, "rules", r.allow) },
		"deny_rules": func(n *yaml.Node) { e.Deny = list(&r.reader, n, "deny_rules", r.deny) },
		"tls": func(n *yaml.Node) {
			if tls = r.choice(n, "tls", "terminate", "skip", "passthrough"); tls == "passthrough" {
				r.warn(n, "tls: passthrough has no effect: TLS is terminated wherever there are HTTP rules")
			}
		},
		"enforcement": func(n *yaml.Node) {
			if r.choice(n, "enforcement", string(Enforce), string(Audit)) == string(Enforce) {
				e.Enforcement = Enforce
			} else {
				r.warn(n, "enforcement: audit has no effect: the policy's mode decides")
			}
		},
	}, r.foreignEndpoint)
	switch {
	case e.Host == "" || e.Ports == nil:
		r.fail(n, "an endpoint needs a host and a port")
	case e.Access != "" && e.Allow != nil:
		r.fail(n, "the endpoint has both access and rules; keep one")
	case e.LocalPort != 0 && (len(e.Ports) > 1 || strings.Contains(e.Host, "*")):
		r.fail(n, "local_port needs one port and a host without wildcards")
	case e.LocalPort != 0 && (r.localPorts[e.LocalPort] || e.LocalPort == protocol.ProxyPort):
		r.fail(n, "local_port %d is taken; choose another", e.LocalPort)
	case len(r.localPorts) > maxLocalPorts && e.LocalPort != 0 && !r.stored:
		r.fail(n, "a policy may have %d local ports; let the other programs use the proxy", maxLocalPorts)
	case e.Host == "*":
		r.warn(n, `host "*" allows only names of one label, though its deny_rules hold for every host; "**.*" is every longer name`)
	case e.Host == protocol.InferenceHost && e.limited():
		r.warn(n, "%s is always allowed, so access and rules have no effect on it; deny_rules do", e.Host)
	}
	r.inspection(n, &e, speaks, tls)
	r.localPorts[e.LocalPort] = true
	return e
}

func (r *parser) host(n *yaml.Node) string {
	host := CanonicalHost(r.text(n, "a host name"))
	if _, err := netip.ParseAddr(host); err != nil && (len(host) > 253 || !hostPattern.MatchString(host)) {
		r.fail(n, "%.80q is not a host; give a name or an address without scheme, port or path. In a name, * matches one label, and a leading **. matches one or more", host)
	}
	return host
}

// CanonicalHost returns a name or an address in canonical form.
func CanonicalHost(host string) string {
	if addr, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(host, "["), "]")); err == nil {
		return addr.Unmap().String()
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}

func (r *parser) prefix(n *yaml.Node) netip.Prefix {
	text := r.text(n, "an address or a range")
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		r.fail(n, "%.60q is not an address or a range such as 10.8.0.0/24", text)
	}
	return prefix.Masked()
}

func (r *parser) allow(n *yaml.Node) (a Allow) {
	r.object(n, "an entry of rules", fields{"allow": func(n *yaml.Node) { a.Pattern = r.pattern(n) }})
	if a.Path == "" {
		r.fail(n, "write each entry of rules as {allow: {method: GET, path: /…}}")
	} else if !r.stored && regexpSyntax.MatchString(a.Path) {
		r.warn(n, "%.80q is not read as a regular expression; use *, ** and {a,b}", a.Path)
	}
	return a
}

func (r *parser) deny(n *yaml.Node) Pattern {
	p := r.pattern(n)
	switch {
	case r.stored:
	case regexpSyntax.MatchString(p.Path):
		r.fail(n, "%.80q looks like a regular expression, which a path is not; use *, ** and {a,b}, or percent-encode the character", p.Path)
	case strings.HasSuffix(p.Path, "/") || strings.HasSuffix(p.Path, "*") && !strings.HasSuffix(p.Path, "**"):
		r.warn(n, "%.80q does not deny the paths below those that it matches; to deny them too, end it with **", p.Path)
	}
	return p
}

func (r *parser) pattern(n *yaml.Node) (p Pattern) {
	r.object(n, "an HTTP rule", fields{
		"method": func(n *yaml.Node) {
			if p.Method = strings.ToUpper(r.text(n, "a method")); !slices.Contains(methods, p.Method) {
				r.fail(n, `%.20q is not an HTTP method; use one such as GET, or "*"`, p.Method)
			}
		},
		"path": func(n *yaml.Node) { p.Path = r.glob(n) },
	}, fields{"query": r.unsupported("the rule would match every query; if that is acceptable, remove it")})
	if p.Method == "" || p.Path == "" {
		r.fail(n, `an HTTP rule needs a method and a path; "*" and "/**" match all`)
	}
	return p
}

func (r *parser) glob(n *yaml.Node) string {
	glob := r.text(n, "a path")
	if glob == "**" {
		return "/**"
	} else if r.stored {
		return glob
	}
	if _, err := path.Match(glob, ""); err != nil || !strings.HasPrefix(glob, "/") || len(glob) > maxPattern {
		r.fail(n, "%.80q is not a path pattern; start it with /. Use * to match within one path segment, and ** to match any number of segments", glob)
	} else if strings.Contains(strings.ReplaceAll(glob, `\?`, ""), "?") {
		r.fail(n, "%.80q has a query or the wildcard ?, which rules do not match; give only the path, and use * as a wildcard", glob)
	} else if r.patterns.alternatives(glob); r.patterns.spent() {
		r.fail(n, "the patterns up to %.80q have too many alternatives to be checked; use fewer {a,b}, and ** only as a whole segment", glob)
	}
	return glob
}
