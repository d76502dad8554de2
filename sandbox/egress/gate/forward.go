package gate

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/duplex"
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
	swap := substitution{access: a, origin: origin, request: *q.HTTP}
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
	if v.Inspect && !q.HTTP.WebSocket {
		out.Header.Del("Upgrade") // after h2c, say, requests would pass unchecked
	}
	// A server that ignores a body would read it as the next request, which no rule has seen.
	p.relay(w, out.WithContext(ctx), exchange{
		route: way, scrubber: swap.scrubber(), last: v.Inspect && r.ContentLength != 0, fail: p.refuse,
		observe: responseFilter(a, origin, *q.HTTP), //nolint:bodyclose // it returns a function, and no response
	})
	return nil
}

// exchange says how to relay one request.
type exchange struct {
	route    route
	scrubber *scrubber            // nil if the server knows no secret
	last     bool                 // the upstream connection carries nothing after it
	observe  func(*http.Response) // may be nil
	fail     func(http.ResponseWriter, error)
}

// relay streams both ways without buffering.
func (p *proxy) relay(w http.ResponseWriter, r *http.Request, e exchange) {
	w, r = duplex.Enable(w, r)
	if e.scrubber != nil {
		r.Header.Set("Accept-Encoding", "identity")
		scrubbed := &scrubbingWriter{ResponseWriter: w, scrubber: e.scrubber}
		defer scrubbed.finish()
		w = scrubbed
	}
	(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.RawQuery = r.In.URL.RawQuery // ReverseProxy drops the parts that it cannot parse
			r.Out.Close = e.last
		},
		Transport:     p.transport,
		FlushInterval: -1,
		ErrorLog:      slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug),
		ModifyResponse: func(response *http.Response) (err error) {
			if e.scrubber != nil {
				err = e.scrubber.prepare(response)
			}
			if e.observe != nil {
				e.observe(response)
			}
			return err
		},
		ErrorHandler: func(w http.ResponseWriter, r *http.Request, err error) {
			e.fail(w, upstreamError(r.Context(), e.route.to, err))
		},
	}).ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), routeKey{}, e.route)))
}

// upstreamError drops the text of net/http's errors, which can quote what a server echoed.
func upstreamError(ctx context.Context, to policy.Address, err error) error {
	if cause := context.Cause(ctx); errors.Is(cause, errRevoked) {
		return cause
	}
	if failure, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fault.New(fault.Unavailable, "the gateway does not trust the certificate of %s (%v); if its CA is your own, an admin can add it with --upstream-ca", to, failure.Err)
	}
	if fault.KindOf(err) != fault.Internal {
		return err
	}
	return fault.New(fault.Unavailable, "%s did not send a valid response; check its scheme and port, and try again", to)
}
