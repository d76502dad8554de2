// Package inference is the API at inference.local: which requests it accepts, what is sent to the
// vendor for each, and how many tokens they use. It opens no connection; the gate does that.
package inference

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/quota"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// Timeout bounds one call, including a streamed response.
const Timeout = 2 * time.Hour

const (
	maxBody = 64 << 20
	// The bodies that wait for the vendor's answer may have this size together. One full side leaves its user as much again.
	maxSideBodies, maxUserBodies = 96 << 20, 192 << 20
	// bodyTimeout bounds the wait for that room, and then the body's arrival.
	bodyTimeout = 2 * time.Minute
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

	errNoRoute   = errors.New("no inference route")
	errWebSocket = fault.New(fault.Invalid, "%s does not serve WebSockets; send the call with POST", protocol.InferenceHost)
	errBusy      = fault.New(fault.Limit, "too many large calls wait for the vendor: a sandbox may have %d MiB of them, and a user %d MiB; try again when some are answered", maxSideBodies>>20, maxUserBodies>>20)
)

// Service serves one side of a sandbox. It is safe for concurrent use.
type Service struct {
	journal  *journal.Journal
	bodies   *quota.Table
	accepted acceptedChanges
}

// NewService returns a Service that records usage in j, and counts the bytes of requests in bodies, which all sides share.
func NewService(j *journal.Journal, bodies *quota.Table) *Service {
	return &Service{journal: j, bodies: bodies}
}

// Call is one accepted request.
type Call struct {
	// Vendor is the route's provider. The request goes to its first endpoint.
	Vendor *provider.Provider

	service   *Service
	access    *access.Access
	request   *http.Request
	path      string // without /v1
	transport http.RoundTripper
	meter     meter
	// A POST has these two from Start until the vendor answers.
	body  rewritten
	share *quota.Share
}

// Accept checks the route, the method and the path. It does not read the body.
func (s *Service) Accept(r *http.Request, a *access.Access) (*Call, error) {
	vendor := a.Inference
	if vendor == nil {
		return nil, fault.Wrap(errNoRoute, fault.Unavailable, "no inference route is set, or its provider was deleted; an admin can set one with `inference set --provider NAME --model ID`")
	}
	if strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		return nil, errWebSocket
	}
	api, path := vendor.Type.API, strings.TrimPrefix(r.URL.Path, "/v1")
	isCall := r.Method == http.MethodPost && slices.Contains(calls[api], path)
	isLookUp := r.Method == http.MethodGet && (modelsPath.MatchString(path) || vendor.Type.Name == "nvidia" && statusPath.MatchString(path))
	if !isCall && !isLookUp {
		return nil, fault.New(fault.NotFound, "%s does not support this request. It serves the %s API; use GET /v1/models or POST /v1%s", protocol.InferenceHost, api, strings.Join(calls[api], ", /v1"))
	}
	return &Call{Vendor: vendor, service: s, access: a, request: r, path: path}, nil
}

// String is the method and the path, for the audit trail.
func (c *Call) String() string { return c.request.Method + " /v1" + c.path }

// Start reads the body, counts the call, and returns the request for RoundTrip, which
// sends it with transport. w is only given a deadline. If Start succeeds, the caller must call Finish.
func (c *Call) Start(ctx context.Context, w http.ResponseWriter, transport http.RoundTripper) (*http.Request, error) {
	out := vendorRequest(c.request, c.Vendor, c.path).WithContext(ctx)
	c.transport = transport
	if out.Method == http.MethodPost {
		if err := c.read(ctx, http.NewResponseController(w)); err != nil {
			c.release()
			return nil, err
		}
		out.Header.Set("Content-Type", "application/json")
	}
	c.service.journal.Use(store.Usage{Workspace: c.access.Scope.Workspace, Requests: 1})
	return out, nil
}

func (c *Call) read(ctx context.Context, client *http.ResponseController) (err error) {
	size := c.request.ContentLength
	if size > maxBody {
		return errTooLarge
	} else if size < 0 {
		size = maxBody
	}
	ctx, cancel := context.WithTimeoutCause(ctx, bodyTimeout, errBusy)
	defer cancel()
	// A side's key has a slash, which no user's name has.
	c.share, err = c.service.bodies.Take(ctx, size, quota.Limit{Holder: c.access.Scope.Key(), Max: maxSideBodies}, quota.Limit{Holder: c.access.Owner, Max: maxUserBodies})
	if err != nil {
		return err
	}
	_ = client.SetReadDeadline(time.Now().Add(bodyTimeout))
	body, err := readBody(c.request.Body, c.request.ContentLength)
	if err != nil {
		return err
	}
	_ = client.SetReadDeadline(time.Time{})
	c.share.Shrink(int64(len(body)))
	c.body, err = rewrite(body, c.access, c.path)
	return err
}

func (c *Call) release() {
	if c.share != nil {
		c.share.Release()
	}
}

// Observe takes the vendor's response before its body is read, and counts tokens as that passes.
func (c *Call) Observe(response *http.Response) { c.meter.attach(response) }

// Finish records the tokens that were counted.
func (c *Call) Finish() {
	c.release()
	c.service.journal.Use(store.Usage{Workspace: c.access.Scope.Workspace, InputTokens: c.meter.input, OutputTokens: c.meter.output})
}
