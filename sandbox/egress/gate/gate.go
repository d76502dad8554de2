// Package gate is the egress proxy: the only way out of a sandbox.
//
// It decides, then resolves the name, checks every address, and dials the
// addresses it checked. It reads a connection only where a credential or an
// HTTP rule is at stake; all else is a byte tunnel.
package gate

import (
	"context"
	"crypto/x509"
	"log/slog"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/quota"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/draft"
	"github.com/postern-ssh/postern/sandbox/egress/inference"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// Gate is configured by its fields, and then safe for concurrent use.
type Gate struct {
	Store   *store.Store
	Journal *journal.Journal
	Catalog *repo.Catalog
	CA      *keys.CA
	// Roots verify upstream servers. ExtraCA is, in PEM, what the operator added to the system's.
	Roots   *x509.CertPool
	ExtraCA []byte
	// Upstream names the operator's proxy for a destination, or none. It may be nil.
	Upstream func(*url.URL) (*url.URL, error)
	OwnPorts []uint16 // of the gateway's listeners
	// Front is where users reach the gateway, if the operator said. With a forwarded
	// agent, a sandbox that got there could approve its own drafts.
	Front policy.Address
	// Login returns the ssh command with which user reaches the gateway's commands.
	Login func(user string) string
	Log   *slog.Logger

	memory quota.Table // of requests and tunnels
	bodies quota.Table // of inference requests

	registries sync.Map // those that may have a private address

	mu          sync.Mutex
	lastMachine Machine
	machineRead time.Time
}

// A side's refusals are limited to this rate, and wait above it. Each costs a read of its
// draft and an audit entry, and a loop that asks again at once would take all of the gateway's time.
const refusalsPerSecond, refusalBurst = 100, 1000

// Caller is the gate's state for one side of a sandbox. Its limits are that
// side's alone, so a sandbox that exhausts them holds up no other.
type Caller struct {
	gate      *Gate
	drafts    *draft.Recorder
	services  chan struct{} // a slot for each git process that serves a path
	inference *inference.Service
	logs      *rate.Limiter
	refusals  *rate.Limiter
	// Agent, if set before Serve, connects to the agent's server for as long as ctx lasts.
	Agent func(ctx context.Context) (net.Conn, error)

	// anonymousFetch names the last repo that refused a token and was read without it, and that token.
	anonymousFetch atomic.Pointer[string]

	access atomic.Pointer[access.Access]
	mu     sync.Mutex // guards flows, and orders a new flow against a change of access
	flows  map[*flow]bool
}

// flow is a tunnel or a request in progress.
type flow struct {
	allowed func(*access.Access) bool
	end     context.CancelCauseFunc
}

var errRevoked = fault.New(fault.Denied, "the policy or a provider changed during this request; try again")

// Caller admits a side, whose identity is known from its link.
func (g *Gate) Caller(a *access.Access) *Caller {
	c := &Caller{
		gate: g, drafts: &draft.Recorder{Store: g.Store, Journal: g.Journal},
		services: make(chan struct{}, maxRepoServices), inference: inference.NewService(g.Journal, &g.bodies),
		logs: rate.NewLimiter(1, 100), refusals: rate.NewLimiter(refusalsPerSecond, refusalBurst), flows: map[*flow]bool{},
	}
	c.access.Store(a)
	return c
}

// Update applies a to the next request, and ends what it no longer allows.
func (c *Caller) Update(a *access.Access) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.access.Store(a)
	for f := range c.flows {
		if !f.allowed(a) {
			f.end(errRevoked)
		}
	}
}

// whileAllowed returns a context that ends as soon as allowed is false. It was true of admitted.
func (c *Caller) whileAllowed(ctx context.Context, admitted *access.Access, allowed func(*access.Access) bool) (context.Context, context.CancelFunc) {
	ctx, end := context.WithCancelCause(ctx)
	f := &flow{allowed, end}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.flows[f] = true
	if now := c.access.Load(); now != admitted && !allowed(now) {
		end(errRevoked)
	}
	return ctx, func() {
		end(nil)
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.flows, f)
	}
}
