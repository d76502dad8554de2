// Package inference is the API at inference.local: which requests it accepts, what is sent to the
// vendor for each, and how many tokens they use. It opens no connection; the gate does that.
package inference

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// Timeout bounds one call, including a streamed response.
const Timeout = 2 * time.Hour

const (
	maxBody   = 64 << 20
	maxBodies = 4 * maxBody // of one side at a time; further calls wait
)

// calls are the paths under /v1 that take a model. The key is good for much
// more, such as files and fine-tuning, none of which a sandbox gets.
var calls = map[provider.API][]string{
	provider.OpenAI:    {"/chat/completions", "/completions", "/responses", "/responses/compact", "/responses/input_tokens"},
	provider.Anthropic: {"/messages", "/messages/count_tokens"},
}

var (
	modelsPath = regexp.MustCompile(`^/models(/\w[\w.:@-]*){0,3}$`)
	// statusPath is where NVIDIA has the answer to a call that it has deferred with a 202.
	statusPath = regexp.MustCompile(`^/status/[0-9a-fA-F-]{36}$`)
	// passedHeaders leaves out the client's own key, and whatever would select an organisation or project.
	passedHeaders = []string{"Accept", "User-Agent", "Anthropic-Version", "Anthropic-Beta", "Openai-Beta"}

	errNoRoute = errors.New("no inference route")
)

// Service serves one side of a sandbox. It is safe for concurrent use.
type Service struct {
	journal *journal.Journal
	bodies  *semaphore.Weighted // bytes of requests in memory
}

// NewService returns a Service that records usage in j.
func NewService(j *journal.Journal) *Service {
	return &Service{journal: j, bodies: semaphore.NewWeighted(maxBodies)}
}

// Call is one accepted request.
type Call struct {
	// Vendor is the route's provider. The request goes to its first endpoint.
	Vendor *provider.Provider

	service *Service
	access  *access.Access
	request *http.Request
	path    string // without /v1
	meter   meter
	release func() // frees the body's share of Service.bodies; safe to repeat
}

// Accept checks the route, the method and the path. It does not read the body.
func (s *Service) Accept(r *http.Request, a *access.Access) (*Call, error) {
	vendor := a.Inference
	if vendor == nil {
		return nil, fault.Wrap(errNoRoute, fault.Unavailable, "no inference route is set, or its provider was deleted; an admin can set one with `inference set --provider NAME --model ID`")
	}
	api, path := vendor.Type.API, strings.TrimPrefix(r.URL.Path, "/v1")
	isCall := r.Method == http.MethodPost && slices.Contains(calls[api], path)
	isLookUp := r.Method == http.MethodGet && (modelsPath.MatchString(path) || vendor.Type.Name == "nvidia" && statusPath.MatchString(path))
	if !isCall && !isLookUp {
		return nil, fault.New(fault.NotFound, "%s does not support this request. It serves the %s API; use GET /v1/models or POST /v1%s", protocol.InferenceHost, api, strings.Join(calls[api], ", /v1"))
	}
	return &Call{Vendor: vendor, service: s, access: a, request: r, path: path, release: func() {}}, nil
}

// String is the method and the path, for the audit trail.
func (c *Call) String() string { return c.request.Method + " /v1" + c.path }

// Start returns the request for the vendor, and counts it. If it succeeds, the caller must call Finish.
func (c *Call) Start(ctx context.Context) (*http.Request, error) {
	out := vendorRequest(c.request, c.Vendor, c.path).WithContext(ctx)
	if out.Method == http.MethodPost {
		weight := c.request.ContentLength
		if weight < 0 || weight > maxBody {
			weight = maxBody
		}
		if err := c.service.bodies.Acquire(ctx, weight); err != nil {
			return nil, err
		}
		c.release = sync.OnceFunc(func() { c.service.bodies.Release(weight) })
		payload, err := rewriteCall(c.request.Body, c.access, c.path, &c.meter)
		if err != nil {
			c.release()
			return nil, err
		}
		out.Header.Set("Content-Type", "application/json")
		out.Body, out.ContentLength = io.NopCloser(bytes.NewReader(payload)), int64(len(payload))
	}
	c.service.journal.Use(store.Usage{Workspace: c.access.Scope.Workspace, Requests: 1})
	return out, nil
}

// Observe takes the vendor's response before its body is read, and counts tokens as that passes.
func (c *Call) Observe(response *http.Response) {
	c.release()
	c.meter.attach(response)
}

// Finish records the tokens that were counted.
func (c *Call) Finish() {
	c.release()
	c.service.journal.Use(store.Usage{Workspace: c.access.Scope.Workspace, InputTokens: c.meter.input, OutputTokens: c.meter.output})
}
