package gate

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

const (
	maxInferenceBody   = 64 << 20
	maxInferenceBodies = 4 * maxInferenceBody // of one side at a time; more wait
	inferenceTimeout   = 2 * time.Hour
)

// calls are the paths under /v1 that take a model. The key is good for much
// more, such as files and fine-tuning, none of which a sandbox gets.
var calls = map[provider.API][]string{
	provider.OpenAI:    {"/chat/completions", "/completions", "/responses", "/responses/compact", "/responses/input_tokens"},
	provider.Anthropic: {"/messages", "/messages/count_tokens"},
}

var (
	modelsPath = regexp.MustCompile(`^/models(/\w[\w.:@-]*){0,3}$`)
	// statusPath is where NVIDIA has the answer to a call that it has put off with a 202.
	statusPath = regexp.MustCompile(`^/status/[0-9a-fA-F-]{36}$`)
	// passedHeaders leaves out the client's own key, and whatever would select an organisation or project.
	passedHeaders = []string{"Accept", "User-Agent", "Anthropic-Version", "Anthropic-Beta", "Openai-Beta"}

	errNoRoute = errors.New("no inference route")
)

func (p *proxy) serveInference(w http.ResponseWriter, r *http.Request) {
	a := p.access.Load()
	if err := p.infer(w, r, a); err != nil {
		p.audit(a, policy.Denied, protocol.InferenceHost, fault.Message(err))
		p.refuseInference(w, err)
	}
}

// refuseInference answers in a shape from which both vendors' clients show the message.
func (p *proxy) refuseInference(w http.ResponseWriter, err error) {
	status, message := p.explain(err)
	if errors.Is(err, errNoRoute) {
		status = http.StatusServiceUnavailable
		w.Header().Set("X-Should-Retry", "false") // or the vendors' clients try again before they show it
	}
	var answer struct {
		Type  string `json:"type"`
		Error struct {
			Type    string `json:"type"`
			Message string `json:"message"`
		} `json:"error"`
	}
	answer.Type, answer.Error.Type, answer.Error.Message = "error", "postern_error", message
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(answer)
}

func (p *proxy) infer(w http.ResponseWriter, r *http.Request, a *access.Access) error {
	vendor := a.Inference
	if vendor == nil {
		return fault.Wrap(errNoRoute, fault.Unavailable, "no inference route is set, or its provider is gone; an admin can set one with `inference set --provider NAME --model ID`")
	}
	api, path := vendor.Type.API, strings.TrimPrefix(r.URL.Path, "/v1")
	isCall := r.Method == http.MethodPost && slices.Contains(calls[api], path)
	isLookUp := r.Method == http.MethodGet && (modelsPath.MatchString(path) || vendor.Type.Name == "nvidia" && statusPath.MatchString(path))
	if !isCall && !isLookUp {
		return fault.New(fault.NotFound, "%s serves the %s API here, and only this of it: GET /v1/models and POST /v1%s", protocol.InferenceHost, api, strings.Join(calls[api], ", /v1"))
	}
	endpoint := vendor.Endpoints[0]
	way, err := p.route(r.Context(), endpoint.Address)
	if err == nil {
		err = way.admit(policy.Reach{Public: true, Private: vendor.Record.Vouched})
	}
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), inferenceTimeout)
	defer cancel()
	ctx, done := p.whileAllowed(ctx, a, func(a *access.Access) bool { return a.Inference != nil })
	defer done()

	out := vendorRequest(r, vendor, path).WithContext(ctx)
	m := new(meter)
	release := func() {}
	if isCall {
		weight := r.ContentLength
		if weight < 0 || weight > maxInferenceBody {
			weight = maxInferenceBody
		}
		if err := p.bodies.Acquire(ctx, weight); err != nil {
			return err
		}
		release = sync.OnceFunc(func() { p.bodies.Release(weight) })
		defer release()
		payload, err := rewriteCall(r.Body, a, path, m)
		if err != nil {
			return err
		}
		out.Header.Set("Content-Type", "application/json")
		out.Body, out.ContentLength = io.NopCloser(bytes.NewReader(payload)), int64(len(payload))
	}

	p.audit(a, policy.Allowed, protocol.InferenceHost, r.Method+" /v1"+path)
	p.gate.Journal.Use(store.Usage{Workspace: a.Scope.Workspace, Requests: 1})
	// Deferred, because a stream that breaks ends the handler by a panic.
	defer func() {
		p.gate.Journal.Use(store.Usage{Workspace: a.Scope.Workspace, InputTokens: m.input, OutputTokens: m.output})
	}()
	p.relay(w, out, exchange{
		route: way, scrubber: newScrubber(map[string]string{vendor.Key(): "redacted"}), fail: p.refuseInference,
		observe: func(response *http.Response) {
			release()
			m.attach(response)
		},
	})
	return nil
}

func vendorRequest(r *http.Request, vendor *provider.Provider, path string) *http.Request {
	// Each vendor's own clients take a base URL so: OpenAI's with its version, Anthropic's without.
	endpoint := vendor.Endpoints[0]
	base := cmp.Or(endpoint.Path, "/v1")
	header := http.Header{}
	if vendor.Type.API == provider.Anthropic {
		base = strings.TrimSuffix(base, "/v1") + "/v1"
		header.Set("X-Api-Key", vendor.Key())
		header.Set("Anthropic-Version", "2023-06-01")
	} else {
		header.Set("Authorization", "Bearer "+vendor.Key())
	}
	for _, name := range passedHeaders {
		if values := r.Header[name]; values != nil {
			header[name] = values
		}
	}
	return &http.Request{
		Method: r.Method, Header: header, Host: endpoint.Authority(),
		URL: &url.URL{Scheme: endpoint.Scheme, Host: endpoint.Authority(), Path: base + path, RawQuery: r.URL.RawQuery},
	}
}
