// Package web is the gateway's HTTP port: health routes, tunnels, browsers, and the gRPC API's connections.
package web

import (
	"context"
	"encoding/json"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/netutil"
	"google.golang.org/grpc"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/web/browser"
)

const (
	maxConnections = 8192
	// handshakeTimeout bounds a TLS handshake, and the head of a request.
	handshakeTimeout = 10 * time.Second
	apiStopTimeout   = 2 * time.Second
)

// Server is configured by its fields before Serve.
type Server struct {
	Version string
	// Ready returns nil while the gateway can take logins.
	Ready    func() error
	Control  *control.Control
	Security *Security
	API      *grpc.Server
	// SSH serves the connection inside a tunnel, and returns when that has ended.
	SSH func(*control.Tunnel, net.Conn)
	Log *slog.Logger

	life     context.Context // ends with control.ErrShutdown
	handlers sync.RWMutex    // read-held by each tunnel, since net/http does not track a hijacked connection
}

type health struct {
	Status  string `json:"status"`
	Version string `json:"version"`
}

func (s *Server) routes() *http.ServeMux {
	answer := func(w http.ResponseWriter, code int, status string) {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		w.WriteHeader(code)
		_ = json.NewEncoder(w).Encode(health{status, s.Version})
	}
	alive := func(w http.ResponseWriter, _ *http.Request) { answer(w, http.StatusOK, "ok") }
	mux := http.NewServeMux()
	mux.HandleFunc("GET /health", alive)
	mux.HandleFunc("GET /healthz", alive)
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		if err := s.Ready(); err != nil {
			s.Log.Warn("not ready", "error", err)
			answer(w, http.StatusServiceUnavailable, "unavailable")
			return
		}
		alive(w, r)
	})
	mux.HandleFunc(TunnelPath, s.serveTunnel)
	return mux
}

// handler gives browsers the names under the web domain, with all of their paths.
func (s *Server) handler() http.Handler {
	routes := s.routes()
	browsers := &browser.Handler{Control: s.Control, Log: s.Log, Admit: s.admit}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The gateway's own name also serves probes and tunnels, for a site that has no other.
		origin, ours := s.Control.Web.Origin(r.Host)
		switch _, route := routes.Handler(r); {
		case ours && (origin != control.Origin{} || route == ""):
			browsers.Serve(w, r, origin)
		case strings.HasPrefix(r.URL.Path, "/postern.v1."):
			http.Error(w, "postern: the API is gRPC, but this request is HTTP/1; use a gRPC client such as grpcurl, and make sure that any proxy forwards HTTP/2", http.StatusNotFound)
		case route == "" && r.Method == http.MethodGet:
			http.Error(w, "postern: nothing is served under this host name; the gateway's pages are at "+s.Control.Web.URL(control.Origin{})+
				". If that is the address you opened, the operator should check --web-domain, and that any proxy keeps the Host header", http.StatusNotFound)
		default:
			routes.ServeHTTP(w, r)
		}
	})
}

type connKey struct{}

// admit says why r's connection may carry no credentials.
func (s *Server) admit(r *http.Request) error {
	_, err := s.Security.Admit(r.Context().Value(connKey{}).(net.Conn))
	return err
}

// Serve answers until ctx ends. It then ends all calls and tunnels, and returns when the tunnels are gone.
func (s *Server) Serve(ctx context.Context, listener net.Listener) {
	life, shutdown := context.WithCancelCause(context.WithoutCancel(ctx))
	s.life = life
	server := &http.Server{
		Handler:           s.handler(),
		ReadHeaderTimeout: handshakeTimeout,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(s.Log.Handler(), slog.LevelDebug),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, conn)
		},
	}
	http1, http2 := newQueue(life, listener.Addr()), newQueue(life, listener.Addr())
	go func() { _ = server.Serve(http1) }()
	go func() { _ = s.API.Serve(http2) }()
	go s.dispatch(ctx, netutil.LimitListener(listener, maxConnections), http1, http2)
	<-ctx.Done()
	shutdown(control.ErrShutdown)
	_ = server.Close()
	s.stopAPI()
	s.handlers.Lock()
	defer s.handlers.Unlock()
}

// stopAPI lets the answers of calls that have just returned reach their clients.
func (s *Server) stopAPI() {
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		s.API.GracefulStop()
	}()
	select {
	case <-stopped:
	case <-time.After(apiStopTimeout):
		go s.API.Stop() // after GracefulStop it waits for calls, and one may be waiting for the manager to close
	}
}
