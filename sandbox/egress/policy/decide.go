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
	// Forbidden means that HTTP rules refuse it whatever else allows it.
	Forbidden bool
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

// match is an endpoint that has a say on a query's address.
type match struct {
	Endpoint
	rule string
	// host is false where only the deny rules apply: those of host "*", which reads as every host.
	host bool
	// program is whether the rule is for the caller, and named whether it says so in binaries.
	program, named bool
}

func (m *matcher) matches(p Policy, q Query) (found []match) {
	for _, rule := range p.Rules {
		first := len(found)
		for _, e := range rule.Endpoints {
			if !slices.Contains(e.Ports, q.To.Port) {
				continue
			}
			if host := m.host(e.Host, q.To.Host); host || e.Host == "*" && e.Deny != nil {
				found = append(found, match{Endpoint: e, rule: rule.Name, host: host})
			}
		}
		named := len(found) > first && m.program(rule.Binaries, q.Binaries)
		for i := first; i < len(found); i++ {
			found[i].program, found[i].named = named || rule.Binaries == nil, named
		}
	}
	return found
}

// Decide needs p.Mode to be set. What any grant or endpoint allows is allowed,
// unless a deny rule forbids it; those hold in both modes.
func (p Policy) Decide(grants []Grant, q Query) Verdict {
	m := new(matcher)
	v := m.decide(p, grants, q)
	if m.spent() {
		return Verdict{Outcome: Denied, Forbidden: true, Reason: "checking it against the rules takes too much work; shorten the path, or simplify the policy's patterns"}
	}
	return v
}

func (m *matcher) decide(p Policy, grants []Grant, q Query) Verdict {
	all := m.matches(p, q)
	own := slices.DeleteFunc(slices.Clone(all), func(e match) bool { return !e.host || !e.program })
	permitting := slices.DeleteFunc(slices.Clone(own), func(e match) bool { return q.HTTP != nil && !m.permits(e.Endpoint, *q.HTTP) })
	// A deny rule for other programs binds this one too, or it would hold only for those who have a rule.
	// Its author can lift it, by allowing the request to this program by name.
	lifted := slices.ContainsFunc(permitting, func(e match) bool { return e.named && (e.Access != "" || e.Allow != nil) })
	denying := slices.DeleteFunc(slices.Clone(all), func(e match) bool { return e.Deny == nil || lifted && !e.program })

	v := Verdict{Outcome: Denied, Inspect: len(denying) > 0 || slices.ContainsFunc(own, match.inspected)}
	if v.Inspect && q.HTTP != nil {
		if v.Rule, v.Reason = m.forbidden(denying, *q.HTTP); v.Reason != "" {
			v.Forbidden = true
			return v
		}
	}
	for _, e := range permitting {
		v.Reach.add(e.Endpoint)
	}
	if len(permitting) > 0 {
		v.Outcome, v.Rule, v.Reason = Allowed, permitting[0].rule, fmt.Sprintf("the rule %q allows it", permitting[0].rule)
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
	switch other := slices.IndexFunc(all, func(e match) bool { return e.host }); {
	case len(own) > 0:
		v.Rule = own[0].rule
		v.Reason = fmt.Sprintf("the rule %q does not allow %s", v.Rule, q.HTTP)
	case other >= 0:
		v.Reason = fmt.Sprintf("the rule %q allows it only for other programs", all[other].rule)
	default:
		v.Reason = "no rule allows it"
	}
	if p.Mode == Audit && !slices.ContainsFunc(own, func(e match) bool { return e.Enforcement == Enforce }) {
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

func (m *matcher) forbidden(denying []match, r Request) (rule, reason string) {
	if Ambiguous(r.Path) {
		return "", "its path has a dot segment, a control character or too many layers of encoding, so HTTP rules cannot be checked; send a normalized path"
	} else if len(denying) == 0 {
		return "", ""
	}
	readings := m.readings(r.Path)
	for _, e := range denying {
		for _, deny := range e.Deny {
			if m.afford(len(r.Methods)) && slices.ContainsFunc(r.Methods, func(method string) bool { return m.forbids(deny, method, readings) }) {
				return e.rule, fmt.Sprintf("the rule %q denies %s %s", e.rule, deny.Method, deny.Path)
			}
		}
	}
	return "", ""
}

var (
	reading = []string{"GET", "HEAD", "OPTIONS"}
	writing = []string{"POST", "PUT", "PATCH"}
)

func (m *matcher) permits(e Endpoint, r Request) bool {
	return m.afford(len(r.Methods)*(len(e.Allow)+1)) && !slices.ContainsFunc(r.Methods, func(method string) bool {
		switch e.Access {
		case ReadOnly:
			return !slices.Contains(reading, method) || r.WebSocket // which carries writes too
		case ReadWrite:
			return !slices.Contains(reading, method) && !slices.Contains(writing, method)
		}
		return e.Allow != nil && !slices.ContainsFunc(e.Allow, func(a Allow) bool { return m.admits(a.Pattern, method, r.Path) })
	})
}
