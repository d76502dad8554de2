package gate

import (
	"fmt"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/postern-ssh/postern/internal/quota"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/link"
)

// Each request and tunnel counts with the most memory that it can take. One full side leaves its user as much again.
const (
	maxSideMemory, maxUserMemory = 256 << 20, 512 << 20

	// requestCost covers the buffers, goroutines and upstream connection of a request.
	requestCost = 96 << 10
	// fieldCost is for a header's value or a query's parameter, which is a map's entry in each copy of the request.
	fieldCost = 256
	// streamWindow is what a peer may send ahead on one HTTP/2 stream.
	streamWindow = 1 << 20
	// checkedBodyCost is for a push or a pull request of a side with a scoped provider, of which the gate parses 1 MiB.
	checkedBodyCost = 16 << 20
	// A header that is still arriving counts as largeHeaderCost once it is larger than usualHeader.
	usualHeader, largeHeaderCost = 16 << 10, 24 * maxHeader
	// maxExcess bounds the refusals that one side has yet to read. Beyond it, a request gets no answer.
	maxExcess = 64
)

var checkedPath = regexp.MustCompile(`(?i)/(git-receive-pack|pulls|merge_requests)/*$`)

// http2Limits is for both ends. net/http's own would take frames of 1 MiB, and 4 MiB of each response that nobody reads.
func http2Limits() *http.HTTP2Config {
	return &http.HTTP2Config{MaxConcurrentStreams: 100, MaxReadFrameSize: 64 << 10, MaxReceiveBufferPerStream: streamWindow}
}

func (c *Caller) memoryLimits() []quota.Limit {
	a := c.access.Load()
	// A side's key has a slash, which no user's name has.
	return []quota.Limit{{Holder: a.Scope.Key(), Max: maxSideMemory}, {Holder: a.Owner, Max: maxUserMemory}}
}

func (c *Caller) cost(r *http.Request) int64 {
	size, fields := len(r.RequestURI), strings.Count(r.URL.RawQuery, "&")
	for name, values := range r.Header {
		for _, value := range values {
			size, fields = size+len(name)+len(value), fields+1
		}
	}
	cost := requestCost + 4*size + fieldCost*fields
	if r.ProtoMajor == 2 {
		cost += streamWindow
	}
	scoped := slices.ContainsFunc(c.access.Load().Providers, func(p *provider.Provider) bool { return p.Scope != nil })
	if scoped && r.Method == http.MethodPost && checkedPath.MatchString(r.URL.Path) {
		cost += checkedBodyCost
	}
	return int64(cost)
}

// withinLimits refuses a request at once if its side or user has too many under way. One that waited would keep its memory.
func (p *proxy) withinLimits(conn *headerMeter, next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		defer conn.serving()()
		serve := next.ServeHTTP
		share := p.gate.memory.TryTake(p.cost(r), p.memoryLimits()...)
		if share == nil {
			serve = p.refuseExcess
			if share = p.gate.memory.TryTake(1, quota.Limit{Holder: "refusals of " + p.access.Load().Scope.Key(), Max: maxExcess}); share == nil {
				panic(http.ErrAbortHandler)
			}
		}
		defer releaseWhenSent(w, r, share)
		serve(w, r)
	}
}

// releaseWhenSent is for HTTP/2, where a request outlasts its handler until the client takes the end of the response.
func releaseWhenSent(w http.ResponseWriter, r *http.Request, share *quota.Share) {
	stream, ok := w.(http.CloseNotifier) //nolint:staticcheck // a request's context ends with the handler
	if !ok || r.ProtoMajor != 2 {
		share.Release()
		return
	}
	closed := stream.CloseNotify()
	go func() {
		<-closed
		share.Release()
	}()
}

func (p *proxy) refuseExcess(w http.ResponseWriter, _ *http.Request) {
	message := fmt.Sprintf("too many requests and tunnels are open: they may take %d MiB of the gateway's memory for a sandbox, and %d MiB for a user; close some, or run fewer at once",
		maxSideMemory>>20, maxUserMemory>>20)
	p.audit(p.access.Load(), policy.Denied, "", message)
	w.Header().Set("Retry-After", "1")
	http.Error(w, "postern: "+message, http.StatusTooManyRequests)
}

// headerMeter counts what arrives while no request is being served. net/http parses a header
// as it arrives, before any handler sees it, and many short lines take 20 times their size.
type headerMeter struct {
	net.Conn
	proxy *proxy

	mu       sync.Mutex
	requests int
	read     int
	share    *quota.Share // nil unless the header is large
}

func (m *headerMeter) CloseWrite() error { return link.CloseWrite(m.Conn) }

func (m *headerMeter) Close() error {
	m.add(1) // nothing counts from here on
	return m.Conn.Close()
}

func (m *headerMeter) Read(b []byte) (int, error) {
	n, err := m.Conn.Read(b)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.requests > 0 || m.share != nil {
		return n, err
	}
	if m.read += n; m.read > usualHeader {
		if m.share = m.proxy.gate.memory.TryTake(largeHeaderCost, m.proxy.memoryLimits()...); m.share == nil {
			return 0, net.ErrClosed
		}
	}
	return n, err
}

// serving pauses the count until done is called.
func (m *headerMeter) serving() (done func()) {
	m.add(1)
	return func() { m.add(-1) }
}

func (m *headerMeter) add(requests int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.share != nil {
		m.share.Release()
	}
	m.requests, m.read, m.share = m.requests+requests, 0, nil
}
