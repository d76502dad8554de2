package gate

import (
	"net/http"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
)

// methodOverrides are headers with which frameworks let a request stand for another method.
var methodOverrides = []string{"X-Http-Method-Override", "X-Http-Method", "X-Method-Override"}

func describe(r *http.Request) *policy.Request {
	request := &policy.Request{Methods: []string{r.Method}, Path: r.URL.EscapedPath(), Query: r.URL.RawQuery, WebSocket: isWebSocket(r)}
	if request.Path == "" {
		request.Path = "/"
	}
	for _, name := range methodOverrides {
		for _, method := range r.Header.Values(name) {
			request.Methods = append(request.Methods, strings.ToUpper(method))
		}
	}
	for _, method := range r.URL.Query()["_method"] {
		request.Methods = append(request.Methods, strings.ToUpper(method))
	}
	return request
}

func isWebSocket(r *http.Request) bool {
	return strings.EqualFold(r.Header.Get("Upgrade"), "websocket")
}

// forward authorizes one request, and forwards it as net/http has parsed it. What
// the server reads is thus what was checked, however the sandbox framed it.
func (p *proxy) forward(w http.ResponseWriter, r *http.Request, origin provider.Origin) error {
	a, q := p.access.Load(), policy.Query{To: origin.Address, Binaries: p.binaries, HTTP: describe(r)}
	v := a.Decide(q)
	swap := substitution{access: a, origin: origin, request: *q.HTTP, login: p.gate.Login}
	out := r.Clone(r.Context())
	// Before the name is resolved, and before an entry says that it was allowed.
	err := swap.apply(out)
	if err == nil && v.Outcome != policy.Denied {
		err = checkScope(a, origin, *q.HTTP, out)
	}
	if err != nil && v.Outcome != policy.Denied {
		if p.audit(a, policy.Denied, q.To.String(), fault.Message(err)); answerPush(w, err) {
			return nil
		}
		return err
	}
	way, err := p.authorize(r.Context(), a, q, v)
	if err != nil {
		return err
	}
	ctx, done := p.whileAllowed(r.Context(), a, func(a *access.Access) bool {
		v := a.Decide(q)
		return v.Outcome != policy.Denied && way.admit(v.Reach) == nil && !slices.ContainsFunc(swap.used, func(id string) bool {
			return !slices.ContainsFunc(a.Providers, func(p *provider.Provider) bool { return p.Record.ID == id })
		})
	})
	defer done()

	out.URL.Scheme, out.URL.Host, out.Host = origin.Scheme, origin.Authority(), origin.Authority()
	// After an upgrade to h2c, requests would pass unchecked and without their credentials. A server may ignore the offer too.
	if v.Inspect && !q.HTTP.WebSocket || strings.EqualFold(out.Header.Get("Upgrade"), "h2c") {
		out.Header.Del("Upgrade")
	}
	if out.Trailer = r.Trailer; v.Inspect {
		out.Trailer = nil // some servers take them for headers, and no rule has seen them
		dropPathOverrides(out.Header)
	}
	annotate := swap.watchBody(out) //nolint:bodyclose // it returns a function, and no response
	// A server that ignores a body would read it as the next request, which no rule has seen.
	p.relay(w, out.WithContext(ctx), exchange{
		route: way, scrubber: swap.scrubber(), linked: out.URL.RequestURI() != r.URL.RequestURI(),
		last: v.Inspect && r.ContentLength != 0, fail: p.refusalFor(r), annotate: annotate, transport: gitTransport{p, origin},
		observe: responseFilter(a, origin, *q.HTTP), //nolint:bodyclose // it returns a function, and no response
	})
	return nil
}
