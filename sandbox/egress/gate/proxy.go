package gate

import (
	"context"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
)

const (
	headerTimeout = 30 * time.Second
	idleTimeout   = 2 * time.Minute
	maxHeader     = 256 << 10
	// maxRoutes bounds the destinations that one connection remembers.
	maxRoutes = 64

	maxBinaries, maxBinary = 128, 1024
)

// proxy serves one connection from a sandbox. Its upstream connections live and
// die with it, so none is ever shared between workspaces.
type proxy struct {
	*Caller
	binaries  []string
	transport *transports
	ended     context.Context // unlike a request's context, it survives the caller's half-close

	routesMu sync.Mutex
	// routes keeps the first answer for each name, so that what is checked for a
	// request is also what the pooled connection that carries it was dialled to.
	routes map[policy.Address]route
}

// Serve answers one proxy connection, and returns when it or ctx has ended.
func (c *Caller) Serve(ctx context.Context, conn net.Conn, from protocol.Caller) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	p := &proxy{Caller: c, binaries: checkBinaries(from.Binaries), ended: ctx, routes: map[policy.Address]route{}}
	p.transport = p.newTransports()
	defer p.transport.CloseIdleConnections()
	p.serveOne(conn, nil, p)
}

// checkBinaries treats the calling program as unknown if the sandbox's description is not valid.
func checkBinaries(binaries []string) []string {
	for _, binary := range binaries {
		if len(binaries) > maxBinaries || len(binary) > maxBinary || !strings.HasPrefix(binary, "/") || plain.Line(binary) != binary {
			return nil
		}
	}
	return binaries
}

func (p *proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodConnect {
		p.connect(w, r)
	} else if origin, ok := provider.OriginOf(r.URL); ok {
		p.serveRequest(w, r, origin)
	} else {
		p.refuse(w, fault.New(fault.Invalid, "this is a proxy: send CONNECT, or a request with an absolute http:// URL"))
	}
}

// isOwn reports whether the gate itself is the server of that name.
func isOwn(host string) bool { return host == protocol.InferenceHost || host == repo.PathHost }

// serveRequest takes a request whose destination is known.
func (p *proxy) serveRequest(w http.ResponseWriter, r *http.Request, origin provider.Origin) {
	err := p.checkOwn(r, origin.Address)
	switch {
	case err != nil:
	case origin.Host == protocol.InferenceHost:
		p.serveInference(w, r)
	case origin.Host == repo.PathHost:
		err = p.serveRepo(w, r)
	default:
		err = p.forward(w, r, origin)
	}
	if err != nil {
		p.refusalFor(r)(w, err)
	}
}

func (p *proxy) route(ctx context.Context, to policy.Address) (route, error) {
	p.routesMu.Lock()
	defer p.routesMu.Unlock()
	if r, ok := p.routes[to]; ok {
		return r, nil
	}
	r, err := p.gate.resolve(ctx, to)
	if err != nil {
		return r, err
	}
	if len(p.routes) >= maxRoutes {
		clear(p.routes)
		p.transport.CloseIdleConnections()
	}
	p.routes[to] = r
	return r, nil
}

// explain returns a refusal's status and text, after waiting for the rate limit.
func (p *proxy) explain(err error) (status int, message string) {
	_ = p.refusals.Wait(p.ended)
	status = map[fault.Kind]int{
		fault.Invalid: http.StatusBadRequest, fault.Denied: http.StatusForbidden,
		fault.NotFound: http.StatusNotFound, fault.Limit: http.StatusRequestEntityTooLarge,
	}[fault.KindOf(err)]
	if status == 0 {
		status = http.StatusBadGateway
	}
	if status == http.StatusBadGateway && p.logs.Allow() {
		p.gate.Log.Info("egress failed", "workspace", p.access.Load().Scope.Workspace, "error", err)
	}
	return status, "postern: " + plain.Line(fault.Message(err))
}

func (p *proxy) refuse(w http.ResponseWriter, err error) {
	status, message := p.explain(err)
	http.Error(w, message, status)
}
