package e2e

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"k8s.io/client-go/rest"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/sandbox/driver/kube"
)

// The protocols of exec, as the Upgrade header names them.
const websocket, spdy = "websocket", "spdy"

// apiProxy forwards to the real API server, like a load balancer that supports only
// one of exec's protocols. It can also disconnect one gateway without disturbing other tests.
type apiProxy struct {
	kubeconfig       string
	carried, refused atomic.Int64 // upgrades

	mu   sync.Mutex
	up   context.Context
	down context.CancelFunc
}

func newAPIProxy(t *testing.T, protocol string) *apiProxy {
	cluster, err := kube.FindCluster("", "", "")
	rig.Check(t, err)
	cluster.REST.NextProtos = []string{"http/1.1"} // HTTP/2 has no upgrades
	transport, err := rest.TransportFor(cluster.REST)
	rig.Check(t, err)
	server, err := url.Parse(cluster.REST.Host)
	rig.Check(t, err)
	forward := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(server) }, Transport: transport, FlushInterval: -1, ErrorLog: log.New(io.Discard, "", 0)}

	p := &apiProxy{kubeconfig: rig.TempDir(t) + "/kubeconfig"}
	p.restore()
	address := rig.Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.mu.Lock()
		up := p.up
		p.mu.Unlock()
		switch upgrade := strings.ToLower(r.Header.Get("Upgrade")); {
		case up.Err() != nil:
			http.Error(w, "no server is available", http.StatusServiceUnavailable)
			return
		case strings.HasPrefix(upgrade, protocol):
			p.carried.Add(1)
		case upgrade != "":
			p.refused.Add(1)
			http.Error(w, "unsupported upgrade", http.StatusBadRequest)
			return
		}
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(up, cancel)()
		forward.ServeHTTP(w, r.WithContext(ctx))
	}))
	rig.Write(t, p.kubeconfig, fmt.Sprintf("current-context: p\ncontexts: [{name: p, context: {cluster: p}}]\nclusters: [{name: p, cluster: {server: %q}}]\n", address))
	return p
}

// cut ends all requests and streams, and refuses new ones until restore.
func (p *apiProxy) cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.down()
}

func (p *apiProxy) restore() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.up, p.down = context.WithCancel(context.Background())
}
