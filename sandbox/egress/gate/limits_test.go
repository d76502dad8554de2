package gate

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/postern-ssh/postern/internal/quota"
	"github.com/postern-ssh/postern/store"
)

// leave fills one of the side's limits, but for room.
func (g *testGate) leave(limit quota.Limit, room int64) *quota.Share {
	return g.caller.gate.memory.TryTake(limit.Max-room, limit)
}

func TestOpenRequestsAreLimitedForEachSideAndUser(t *testing.T) {
	for i, name := range []string{"side", "user"} {
		t.Run(name, func(t *testing.T) {
			g := newTestGate(t, store.Provider{Type: "generic"})
			client := g.serve(version{"https", 2}, func(w http.ResponseWriter, r *http.Request) {
				_ = http.NewResponseController(w).Flush()
				<-r.Context().Done()
			})
			g.caller.gate.memory.TryTake(maxUserMemory, quota.Limit{Holder: "bob", Max: maxUserMemory})
			filled := g.leave(g.caller.memoryLimits()[i], 4*streamWindow)
			open := func() int {
				response := must(client.Get(g.url("https"))) //nolint:bodyclose // at the test's end
				t.Cleanup(func() { _ = response.Body.Close() })
				return response.StatusCode
			}
			if got := fmt.Sprint(open(), open(), open(), open()); got != "200 200 200 429" {
				t.Errorf("got %s", got)
			}
			if filled.Release(); open() != http.StatusOK {
				t.Error("it is still refused")
			}
		})
	}
}

func TestEndedRequestsCountNoLonger(t *testing.T) {
	eachVersion(t, func(t *testing.T, g *testGate, v version) {
		client := g.serve(v, func(http.ResponseWriter, *http.Request) {})
		request := must(http.NewRequest(http.MethodGet, g.url(v.scheme), nil))
		request.Header.Set("Large", strings.Repeat("x", 100<<10))
		if response, _ := fetch(t, client, request); response.StatusCode != http.StatusOK {
			t.Errorf("got %s", response.Status)
		}
		client.CloseIdleConnections()
		must(g.caller.gate.memory.Take(t.Context(), maxSideMemory, g.caller.memoryLimits()...)) // waits until all is free
	})
}

func TestALargeHeaderCountsWhileItArrives(t *testing.T) {
	g := newTestGate(t, store.Provider{Type: "generic"})
	g.leave(g.caller.memoryLimits()[0], largeHeaderCost-1)
	near, far := net.Pipe()
	var serving sync.WaitGroup
	defer serving.Wait()
	defer near.Close()
	p := &proxy{Caller: g.caller, ended: t.Context()}
	serving.Go(func() { p.serveOne(far, nil, http.NotFoundHandler()) })
	serving.Go(func() { _, _ = io.Copy(io.Discard, near) })
	if n, _ := io.WriteString(near, "GET / HTTP/1.1\r\n"+strings.Repeat("a:\r\n", maxHeader/5)); n > 2*usualHeader {
		t.Errorf("the gate read %d bytes", n)
	}
}
