package gate

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httputil"

	"github.com/postern-ssh/postern/internal/duplex"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
)

// exchange says how to relay one request.
type exchange struct {
	route     route
	transport http.RoundTripper // nil for the proxy's own
	scrubber  *scrubber         // nil if the server knows no secret
	// linked means that the URL has a secret, which links in the answer may repeat. They need a placeholder to work.
	linked   bool
	last     bool                 // the upstream connection carries nothing after it
	observe  func(*http.Response) // may be nil; it gets a body that is not compressed, and may change it
	annotate func(*http.Response) // may be nil; it only adds headers
	fail     func(http.ResponseWriter, error)
}

// relay streams both ways without buffering.
func (p *proxy) relay(w http.ResponseWriter, r *http.Request, e exchange) {
	w, r = duplex.Enable(w, r)
	if e.scrubber != nil {
		if r.Header.Set("Accept-Encoding", "identity"); isGRPC(r.Header) {
			r.Header.Del("Accept-Encoding") // the server would see it as metadata
		}
		w = headerScrubber{w, e.scrubber}
		defer e.scrubber.scrubHeader(w.Header()) // the trailers
	}
	if e.transport == nil {
		e.transport = p.transport
	}
	reverse := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.RawQuery = r.In.URL.RawQuery // ReverseProxy drops the parts that it cannot parse
			r.Out.Trailer = r.In.Trailer           // it is filled only when the body ends
			r.Out.Close = e.last
			if r.In.ProtoMajor == 2 && r.Out.Body != nil {
				// ReverseProxy's own wrapper ignores Close, so a call that the server has ended would wait for the client.
				r.Out.Body = r.In.Body
			}
		},
		Transport:     e.transport,
		FlushInterval: -1,
		ErrorLog:      slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug),
		ErrorHandler: func(w http.ResponseWriter, r *http.Request, err error) {
			e.fail(w, upstreamError(r.Context(), e.route.to, err))
		},
	}
	reverse.ModifyResponse = func(response *http.Response) error {
		if response.ContentLength == 0 {
			reverse.FlushInterval = 0 // the headers must end the stream, as in gRPC's trailers-only replies
		}
		if err := e.filter(response); err != nil {
			return err
		}
		if len(response.Trailer) > 0 && r.ProtoMajor == 1 {
			response.Header.Del("Content-Length") // HTTP/1 has trailers only after chunks
		}
		// A nil entry keeps net/http from making up a header that the server did not send.
		w.Header()["Content-Type"], w.Header()["Date"] = nil, nil
		if r.ProtoMajor == 2 {
			w.Header()["Content-Length"] = nil
		}
		return nil
	}
	reverse.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), routeKey{}, e.route)))
}

func (e exchange) filter(response *http.Response) error {
	hasBody := response.Request.Method != http.MethodHead && response.ContentLength != 0 && response.StatusCode != http.StatusSwitchingProtocols
	if hasBody && isGRPC(response.Header) && response.ProtoMajor == 2 {
		response.Body = grpcBody{response.Body, response}
	}
	if e.scrubber != nil {
		e.scrubber.scrubHeader(response.Header) // those of an upgrade do not pass the writer
	}
	scrub := hasBody && e.scrubber != nil
	if scrub && isGzip(response) && (e.observe != nil || e.scrubber.mustInflate(response)) {
		if err := inflate(response); err != nil {
			return err
		}
	}
	if e.observe != nil {
		e.observe(response)
	}
	if e.annotate != nil {
		e.annotate(response)
	}
	if scrub {
		if e.linked && isText(response) {
			response.Header.Del("Content-Length")
		}
		e.scrubber.scrubBody(response)
	}
	return nil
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
