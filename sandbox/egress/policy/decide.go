package policy

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
)

// Address is a destination in canonical form.
type Address struct {
	Host string
	Port uint16
}

func (a Address) String() string { return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port))) }

// Query is what a sandbox asks for.
type Query struct {
	To Address
	// Binaries are the caller and its ancestors, as the sandbox reports them.
	Binaries []string
	// HTTP is nil for a connection whose requests are not known yet.
	HTTP *Request
}

// Request is the part of an HTTP request that rules look at.
type Request struct {
	// Methods holds the request's own, and any that a header asks the server to use instead.
	Methods   []string
	Path      string // as it is sent, escaped
	Query     string // which rules do not match, but a grant may
	WebSocket bool
}

// Grant is an address that is allowed whatever the policy's rules: the repo's, or a provider's.
type Grant struct {
	To      Address
	Reason  string
	Private bool // an admin approved the address
	// Only, if set, limits it to some requests. A refusal that is final is not worth a draft.
	Only func(Request) (allowed, final bool)
}

// Outcome is the short form of a Verdict.
type Outcome string

// The outcomes.
const (
	Allowed Outcome = "allowed"
	Audited Outcome = "audited" // nothing allows it, but the mode lets it pass
	Denied  Outcome = "denied"
)

// Verdict is the one value behind a refusal, an audit entry, a draft and `policy check`.
type Verdict struct {
	Outcome Outcome
	Reason  string
	Rule    string // the rule that decided, if one did
	// Unlisted means that one more rule would allow it, so it is worth a draft.
	Unlisted bool
	// Inspect means that HTTP rules apply, so the connection must not be a byte tunnel.
	Inspect bool
	Reach   Reach
}

// Reach says which of a name's addresses may be dialled. Forbidden ones never may.
type Reach struct {
	Public, Private bool
	Ranges          []netip.Prefix
}

func (r *Reach) add(e Endpoint) {
	r.Public = r.Public || e.AllowedIPs == nil
	r.Ranges = append(r.Ranges, e.AllowedIPs...)
}

type match struct {
	rule string
	Endpoint
}

func (p Policy) matches(q Query) (found []match, otherBinary string) {
	for _, rule := range p.Rules {
		for _, e := range rule.Endpoints {
			if !slices.Contains(e.Ports, q.To.Port) || !matchHost(e.Host, q.To.Host) {
				continue
			}
			if rule.Binaries == nil || slices.ContainsFunc(rule.Binaries, func(b Binary) bool {
				return slices.ContainsFunc(q.Binaries, func(binary string) bool { return matchBinary(b.Path, binary) })
			}) {
				found = append(found, match{rule.Name, e})
			} else {
				otherBinary = rule.Name
			}
		}
	}
	return found, otherBinary
}

// Decide needs p.Mode to be set. What any grant or endpoint allows is allowed,
// unless a deny rule of any matching endpoint forbids it; those hold in both modes.
func (p Policy) Decide(grants []Grant, q Query) Verdict {
	matches, otherBinary := p.matches(q)
	v := Verdict{Outcome: Denied, Inspect: slices.ContainsFunc(matches, func(m match) bool { return m.inspected() })}
	if v.Inspect && q.HTTP != nil {
		if v.Rule, v.Reason = forbidden(matches, *q.HTTP); v.Reason != "" {
			return v
		}
	}
	for _, m := range slices.Backward(matches) {
		if q.HTTP == nil || m.permits(*q.HTTP) {
			v.Outcome, v.Rule, v.Reason = Allowed, m.rule, fmt.Sprintf("the rule %q allows it", m.rule)
			v.Reach.add(m.Endpoint)
		}
	}
	withheld := ""
	for _, grant := range grants {
		allowed, final := grant.To == q.To, false
		if allowed && grant.Only != nil {
			if v.Inspect = true; q.HTTP != nil {
				allowed, final = grant.Only(*q.HTTP)
			}
		}
		if allowed {
			v.Outcome, v.Rule, v.Reason = Allowed, "", grant.Reason
			v.Reach.Public, v.Reach.Private = true, v.Reach.Private || grant.Private
		} else if final && withheld == "" {
			withheld = grant.Reason + ", and nothing else"
		}
	}
	v.Reach.Public = v.Reach.Public || p.Mode == Audit
	if v.Outcome == Allowed {
		return v
	}

	if withheld != "" {
		v.Reason = withheld
		return v
	}

	v.Unlisted = true
	switch {
	case len(matches) > 0:
		v.Rule = matches[0].rule
		v.Reason = fmt.Sprintf("the rule %q does not allow %s", v.Rule, q.HTTP)
	case otherBinary != "":
		v.Reason = fmt.Sprintf("the rule %q allows it only for other programs", otherBinary)
	default:
		v.Reason = "no rule allows it"
	}
	if p.Mode == Audit {
		v.Outcome = Audited
	}
	return v
}

func (r Request) String() string {
	if r.WebSocket {
		return fmt.Sprintf("a WebSocket to %.200s", r.Path)
	}
	return fmt.Sprintf("%.20s %.200s", r.Methods[len(r.Methods)-1], r.Path)
}

func forbidden(matches []match, r Request) (rule, reason string) {
	if Ambiguous(r.Path) {
		return "", "its path has a dot segment or a control character, so HTTP rules cannot be checked; send a normalized path"
	}
	for _, m := range matches {
		for _, deny := range m.Deny {
			if slices.ContainsFunc(r.Methods, func(method string) bool { return deny.forbids(method, r.Path) }) {
				return m.rule, fmt.Sprintf("the rule %q denies %s %s", m.rule, deny.Method, deny.Path)
			}
		}
	}
	return "", ""
}

var (
	reading = []string{"GET", "HEAD", "OPTIONS"}
	writing = []string{"POST", "PUT", "PATCH"}
)

func (e Endpoint) permits(r Request) bool {
	return !slices.ContainsFunc(r.Methods, func(method string) bool {
		switch e.Access {
		case ReadOnly:
			return !slices.Contains(reading, method) || r.WebSocket // which carries writes too
		case ReadWrite:
			return !slices.Contains(reading, method) && !slices.Contains(writing, method)
		}
		return e.Allow != nil && !slices.ContainsFunc(e.Allow, func(a Allow) bool { return a.admits(method, r.Path) })
	})
}
