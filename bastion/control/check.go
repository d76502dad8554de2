package control

import (
	"cmp"
	"context"
	"net/url"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

// Check is a request to explain, without making it.
type Check struct {
	// URL may also be host:port, for a connection that is not HTTP.
	URL, Method string
	// Binary is the calling program's path. Rules for particular programs match only if it is given.
	Binary string
}

// Outcome is the gate's decision.
type Outcome = policy.Outcome

// The outcomes. An audited request is allowed only because the mode is audit.
const (
	OutcomeAllowed = policy.Allowed
	OutcomeDenied  = policy.Denied
)

// Verdict explains what the gate would do.
type Verdict struct {
	Verdict     policy.Outcome `json:"verdict"`
	Allowed     bool           `json:"allowed"` // true when audited too
	Reason      string         `json:"reason"`
	Rule        string         `json:"rule"`
	Destination string         `json:"destination"`
	Inspected   bool           `json:"inspected"` // the gate reads the requests, and terminates TLS to do so
	Mode        Mode           `json:"mode"`
	Source      string         `json:"source"`
	Version     int            `json:"version"`
	Warnings    []string       `json:"warnings"` // as the policy's own
}

func (check Check) query() (q policy.Query, err error) {
	if check.Binary != "" {
		q.Binaries = []string{check.Binary}
	}
	if !strings.Contains(check.URL, "://") {
		if q.To, err = gate.ParseAddress(check.URL); err == nil {
			return q, nil
		}
		check.URL = "https://" + check.URL
	}
	if u, err := url.Parse(check.URL); err == nil {
		scheme, isSocket := strings.CutPrefix(u.Scheme, "ws")
		if isSocket {
			u.Scheme = "http" + scheme
		}
		if origin, ok := provider.OriginOf(u); ok {
			q.To = origin.Address
			q.HTTP = &policy.Request{Methods: []string{cmp.Or(strings.ToUpper(check.Method), "GET")}, Path: cmp.Or(u.EscapedPath(), "/"), WebSocket: isSocket}
			return q, nil
		}
	}
	return q, fault.New(fault.Invalid, "that is not a valid destination; give a URL such as https://example.com/path, or HOST:PORT")
}

// Check makes the gate's own decision, address checks included, and leaves no draft.
func (ps *Policies) Check(ctx context.Context, actor Actor, workspace string, check Check) (Verdict, error) {
	ws, scope, err := ps.finder.findScope(actor, workspace)
	if err != nil {
		return Verdict{}, err
	}
	q, err := check.query()
	if err != nil {
		return Verdict{}, err
	}
	a := new(access.Access)
	if scope == store.Global {
		a.Policy, err = store.Read(ps.store, func(tx store.Tx) (access.Policy, error) { return ps.access.Policy(tx, scope) })
	} else {
		a, err = ps.access.Load(ws, scope.Side)
	}
	if err != nil {
		return Verdict{}, err
	}

	v := a.Decide(q)
	if q.To.Host == protocol.InferenceHost && !v.Forbidden {
		v = policy.Verdict{Outcome: policy.Allowed, Reason: "the gateway serves it, so only deny rules apply", Inspect: true}
	} else if v.Outcome != policy.Denied {
		if _, err := ps.gate.Lookup(ctx, q.To, v.Reach); fault.KindOf(err) == fault.Denied {
			v.Outcome, v.Reason = policy.Denied, v.Reason+", and "+fault.Message(err)
		} else if err != nil {
			v.Reason += "; the gateway cannot resolve the name right now"
		}
	}
	return Verdict{
		Verdict: v.Outcome, Allowed: v.Outcome != policy.Denied, Reason: v.Reason, Rule: v.Rule, Destination: q.To.String(),
		Inspected: v.Inspect || a.HasCredentialFor(q.To), Mode: a.Policy.Mode, Source: a.Policy.Source, Version: a.Policy.Record.Version,
		Warnings: warnings(a.Policy.Record.YAML, a.Policy.Mode, a.Grants),
	}, nil
}
