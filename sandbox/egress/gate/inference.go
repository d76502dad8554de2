package gate

import (
	"context"
	"net/http"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/inference"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

func (p *proxy) serveInference(w http.ResponseWriter, r *http.Request) {
	a := p.access.Load()
	if err := p.infer(w, r, a); err != nil {
		p.audit(a, policy.Denied, protocol.InferenceHost, fault.Message(err))
		p.refuseInference(w, err)
	}
}

func (p *proxy) refuseInference(w http.ResponseWriter, err error) {
	status, message := p.explain(err)
	inference.WriteError(w, err, status, message)
}

// infer relays a call to the vendor, under the same address checks as any other request.
func (p *proxy) infer(w http.ResponseWriter, r *http.Request, a *access.Access) error {
	call, err := p.inference.Accept(r, a)
	if err != nil {
		return err
	}
	way, err := p.route(r.Context(), call.Vendor.Endpoints[0].Address)
	if err == nil {
		err = way.admit(policy.Reach{Public: true, Private: call.Vendor.Record.Trusted})
	}
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), inference.Timeout)
	defer cancel()
	ctx, done := p.whileAllowed(ctx, a, func(a *access.Access) bool { return a.Inference != nil })
	defer done()
	out, err := call.Start(ctx, w, p.transport)
	if err != nil {
		return err
	}
	defer call.Finish() // deferred, because a broken stream ends the handler with a panic
	p.audit(a, policy.Allowed, protocol.InferenceHost, call.String())
	p.relay(w, out, exchange{
		route: way, transport: call, scrubber: newScrubber(map[string]string{call.Vendor.Key(): "redacted"}), fail: p.refuseInference, observe: call.Observe,
	})
	return nil
}
