// Package policy is what a sandbox may reach: the YAML document, and the pure
// function that turns it and a request into a verdict.
package policy

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"
)

// Mode says what happens to a connection that nothing allows.
type Mode string

// The modes.
const (
	Audit   Mode = "audit"   // it passes, if its address is public
	Enforce Mode = "enforce" // it is denied
)

// Empty is the document of a workspace that has none yet.
const Empty = "version: 1\n"

// Policy is a parsed document. Its values are checked and in canonical form.
type Policy struct {
	Mode       Mode // empty if the document leaves it to the gateway
	Rules      []Rule
	Filesystem *Filesystem // nil if files are not restricted
	// NoRoot keeps new processes from becoming root, in a sandbox that has one.
	NoRoot bool
	// OpenShell means that the document was written for OpenShell, which denies whatever no rule allows.
	OpenShell bool
	// Warnings name what has no effect, or less than it seems to have. Only Parse finds all of them.
	Warnings []string
}

// Rule is an entry of network_policies.
type Rule struct {
	Name      string     `yaml:"-"`
	Endpoints []Endpoint `yaml:"endpoints"`
	Binaries  []Binary   `yaml:"binaries,omitempty"` // none means any
}

// Binary is a pattern for the path of the calling program or one of its ancestors.
type Binary struct {
	Path string `yaml:"path"`
}

// Endpoint is a set of destinations, and the HTTP requests that may go there.
type Endpoint struct {
	Host       string         `yaml:"host"`
	Ports      []uint16       `yaml:"ports,flow"`
	AllowedIPs []netip.Prefix `yaml:"allowed_ips,flow,omitempty"`
	LocalPort  uint16         `yaml:"local_port,omitempty"`
	// Enforcement, if it is Enforce, makes Access and Allow hold in mode audit too.
	Enforcement Mode      `yaml:"enforcement,omitempty"`
	Access      Access    `yaml:"access,omitempty"`
	Allow       []Allow   `yaml:"rules,omitempty"`
	Deny        []Pattern `yaml:"deny_rules,omitempty"`
}

// Allow is an entry of an endpoint's rules.
type Allow struct {
	Pattern `yaml:"allow,flow"`
}

// Pattern matches HTTP requests.
type Pattern struct {
	Method string `yaml:"method"` // upper case, or *
	Path   string `yaml:"path"`
}

// Access is a preset in place of rules.
type Access string

// The presets.
const (
	ReadOnly  Access = "read-only"
	ReadWrite Access = "read-write"
	Full      Access = "full"
)

// Filesystem lists what processes may touch, by Landlock.
type Filesystem struct{ ReadOnly, ReadWrite []string }

// inspected reports whether the endpoint has any HTTP rules.
func (e Endpoint) inspected() bool { return e.Access != "" || len(e.Allow) > 0 || len(e.Deny) > 0 }

// limited reports whether the endpoint allows only some requests.
func (e Endpoint) limited() bool { return e.Access != "" && e.Access != Full || len(e.Allow) > 0 }

// WidensPrivate reports whether p reaches private addresses in any way that
// before did not. An endpoint that is carried over unchanged is not new.
func (p Policy) WidensPrivate(before Policy) bool {
	kept := map[privateWay]bool{}
	for way := range before.privateWays() {
		kept[way] = true
	}
	for way := range p.privateWays() {
		if !kept[way] {
			return true
		}
	}
	return false
}

// privateWay identifies an endpoint with allowed_ips, and the programs that may use it.
type privateWay struct{ binaries, endpoint [sha256.Size]byte }

func (p Policy) privateWays() iter.Seq[privateWay] {
	return func(yield func(privateWay) bool) {
		for _, rule := range p.Rules {
			if !slices.ContainsFunc(rule.Endpoints, func(e Endpoint) bool { return e.AllowedIPs != nil }) {
				continue
			}
			binaries := sha256.Sum256(fmt.Appendf(nil, "%q", rule.Binaries))
			for _, e := range rule.Endpoints {
				if e.AllowedIPs != nil && !yield(privateWay{binaries, sha256.Sum256(fmt.Appendf(nil, "%q %v %v %q %q %q", e.Host, e.Ports, e.AllowedIPs, e.Access, e.Allow, e.Deny))}) {
					return
				}
			}
		}
	}
}

// Limiting names a rule that allows only some requests to an address, if there is one.
func (p Policy) Limiting(to Address) (rule string, found bool) {
	for _, m := range new(matcher).matches(p, Query{To: to}) {
		if m.host && m.limited() {
			return m.rule, true
		}
	}
	return "", false
}

// String says in one line all that the rule allows.
func (r Rule) String() string {
	var endpoints, binaries []string
	for _, e := range r.Endpoints {
		text := e.Host + ":" + strings.ReplaceAll(strings.Trim(fmt.Sprint(e.Ports), "[]"), " ", ",")
		if e.AllowedIPs != nil {
			text += fmt.Sprint(" at ", e.AllowedIPs)
		}
		if e.Access != "" {
			text += " " + string(e.Access)
		}
		for _, allow := range e.Allow {
			text += " " + allow.Method + " " + allow.Path
		}
		for _, deny := range e.Deny {
			text += " but not " + deny.Method + " " + deny.Path
		}
		if e.LocalPort != 0 {
			text += fmt.Sprint(" as local port ", e.LocalPort)
		}
		endpoints = append(endpoints, text)
	}
	for _, b := range r.Binaries {
		binaries = append(binaries, b.Path)
	}
	return strings.Join(endpoints, " and ") + " for " + cmp.Or(strings.Join(binaries, ", "), "any program")
}
