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

const maxPattern = 4096

var (
	hostPattern = regexp.MustCompile(`^(\*\*\.)?((\*|[a-z0-9_-]{1,63})\.)*(\*|[a-z0-9_-]{1,63})$`)
	methods     = strings.Fields("* GET HEAD POST PUT PATCH DELETE OPTIONS TRACE QUERY PROPFIND PROPPATCH MKCOL COPY MOVE LOCK UNLOCK REPORT PURGE")
)

// Parse is strict: an unknown field or value is an error that gives its line.
func Parse(text string) (Policy, error) {
	document, err := readDocument(text)
	if err != nil {
		return Policy{}, err
	}
	var p Policy
	r := &parser{localPorts: map[uint16]bool{}}
	root, version := document.Content[0], ""
	r.object(root, "a policy", fields{
		"version": func(n *yaml.Node) { version = r.choice(n, "version", "1") },
		"mode":    func(n *yaml.Node) { p.Mode = Mode(r.choice(n, "mode", string(Enforce), string(Audit))) },
		"network_policies": func(n *yaml.Node) {
			if !isEmpty(n) {
				r.entries(n, "a name and a rule for each of network_policies", func(name string, _, n *yaml.Node) {
					p.Rules = append(p.Rules, r.rule(name, n))
				})
			}
		},
		"filesystem_policy": func(n *yaml.Node) { p.Filesystem = r.filesystem(n) },
	})
	if version == "" {
		r.fail(root, "the policy must start with `version: 1`")
	}
	if r.err != nil {
		return Policy{}, r.err
	}
	return p, nil
}

// ParseRule reads the body of one entry of network_policies.
func ParseRule(name, text string) (Rule, error) {
	document, err := readDocument(text)
	if err != nil {
		return Rule{}, err
	}
	r := &parser{localPorts: map[uint16]bool{}}
	rule := r.rule(name, document.Content[0])
	return rule, r.err
}

type parser struct {
	reader
	localPorts map[uint16]bool
}

func (r *parser) rule(name string, n *yaml.Node) Rule {
	rule := Rule{Name: name}
	r.object(n, "a rule", fields{
		"name":      func(n *yaml.Node) { r.text(n, "a name") }, // OpenShell's label, which decides nothing
		"endpoints": func(n *yaml.Node) { rule.Endpoints = list(&r.reader, n, "endpoints", r.endpoint) },
		"binaries":  func(n *yaml.Node) { rule.Binaries = list(&r.reader, n, "binaries", r.binary) },
	})
	if rule.Endpoints == nil {
		r.fail(n, "the rule has no endpoints; add one with a host and a port")
	}
	return rule
}

func (r *parser) binary(n *yaml.Node) (b Binary) {
	r.object(n, "a binary such as {path: /usr/bin/curl}", fields{"path": func(n *yaml.Node) { b.Path = r.glob(n) }})
	if b.Path == "" {
		r.fail(n, "the binary has no path")
	}
	return b
}

func (r *parser) endpoint(n *yaml.Node) (e Endpoint) {
	rest := false
	r.object(n, "an endpoint", fields{
		"host":        func(n *yaml.Node) { e.Host = r.host(n) },
		"port":        func(n *yaml.Node) { e.Ports = append(e.Ports, r.port(n)) },
		"ports":       func(n *yaml.Node) { e.Ports = append(e.Ports, list(&r.reader, n, "ports", r.port)...) },
		"allowed_ips": func(n *yaml.Node) { e.AllowedIPs = list(&r.reader, n, "allowed_ips", r.prefix) },
		"local_port":  func(n *yaml.Node) { e.LocalPort = r.port(n) },
		"protocol":    func(n *yaml.Node) { rest = r.choice(n, "protocol", "rest") != "" },
		"access": func(n *yaml.Node) {
			e.Access = Access(r.choice(n, "access", string(ReadOnly), string(ReadWrite), string(Full)))
		},
		"rules":      func(n *yaml.Node) { e.Allow = list(&r.reader, n, "rules", r.allow) },
		"deny_rules": func(n *yaml.Node) { e.Deny = list(&r.reader, n, "deny_rules", r.pattern) },
		// OpenShell spells out these two, and these values are what Postern does anyway.
		"tls":         func(n *yaml.Node) { r.choice(n, "tls", "terminate") },
		"enforcement": func(n *yaml.Node) { r.choice(n, "enforcement", "enforce") },
	})
	switch {
	case e.Host == "" || e.Ports == nil:
		r.fail(n, "an endpoint needs a host and a port")
	case e.Access != "" && e.Allow != nil:
		r.fail(n, "the endpoint has both access and rules; keep one")
	case e.LocalPort != 0 && (len(e.Ports) > 1 || strings.Contains(e.Host, "*")):
		r.fail(n, "local_port needs one port and a host without wildcards")
	case e.LocalPort != 0 && (r.localPorts[e.LocalPort] || e.LocalPort == protocol.ProxyPort):
		r.fail(n, "local_port %d is taken; choose another", e.LocalPort)
	case rest && e.Access == "" && e.Allow == nil:
		e.Access = Full
	}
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
	}
	return a
}

func (r *parser) pattern(n *yaml.Node) (p Pattern) {
	r.object(n, "an HTTP rule", fields{
		"method": func(n *yaml.Node) {
			if p.Method = strings.ToUpper(r.text(n, "a method")); !slices.Contains(methods, p.Method) {
				r.fail(n, `%.20q is not an HTTP method; use one such as GET, or "*"`, p.Method)
			}
		},
		"path": func(n *yaml.Node) { p.Path = r.glob(n) },
	})
	if p.Method == "" || p.Path == "" {
		r.fail(n, `an HTTP rule needs a method and a path; "*" and "/**" match all`)
	}
	return p
}

func (r *parser) glob(n *yaml.Node) string {
	glob := r.text(n, "a path")
	if glob == "**" {
		return "/**"
	}
	if _, err := path.Match(glob, ""); err != nil || !strings.HasPrefix(glob, "/") || len(glob) > maxPattern {
		r.fail(n, "%.80q is not a path pattern; start it with /. Use * to match within one path segment, and ** to match any number of segments", glob)
	} else if strings.Contains(strings.ReplaceAll(glob, `\?`, ""), "?") {
		r.fail(n, "%.80q has a query, which rules do not match; give only the path", glob)
	}
	return glob
}

func (r *parser) filesystem(n *yaml.Node) *Filesystem {
	f := new(Filesystem)
	paths := func(n *yaml.Node) []string {
		if isEmpty(n) {
			return nil
		}
		return list(&r.reader, n, "paths", func(n *yaml.Node) string {
			text := r.text(n, "a path")
			if !strings.HasPrefix(text, "/") && !strings.HasPrefix(text+"/", "~/") || len(text) > maxPattern || strings.ContainsAny(text, "*\x00") {
				r.fail(n, "%.80q is not a path; give an absolute path or a path under ~, without wildcards", text)
			}
			return text
		})
	}
	r.object(n, "filesystem_policy", fields{
		"read_only":  func(n *yaml.Node) { f.ReadOnly = paths(n) },
		"read_write": func(n *yaml.Node) { f.ReadWrite = append(f.ReadWrite, paths(n)...) },
		"include_workdir": func(n *yaml.Node) {
			if r.boolean(n, "include_workdir") {
				f.ReadWrite = append(f.ReadWrite, protocol.CheckoutDir)
			}
		},
	})
	if len(f.ReadOnly)+len(f.ReadWrite) == 0 {
		r.fail(n, "filesystem_policy lists no path, so no program could start; list at least /usr and /workspace")
	}
	return f
}
