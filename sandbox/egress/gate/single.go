package gate

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"

	"github.com/postern-ssh/postern/sandbox/link"
)

// serveOne serves HTTP on conn, inside TLS if that is configured, until conn is closed.
func (p *proxy) serveOne(conn net.Conn, config *tls.Config, handler http.Handler) {
	listener := link.Listen(p.ended, conn)
	if config != nil {
		listener = tls.NewListener(listener, config)
	}
	_ = (&http.Server{
		Handler:           handler,
		BaseContext:       func(net.Listener) context.Context { return p.ended },
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeader,
		HTTP2:             &http.HTTP2Config{MaxConcurrentStreams: 100},
		ErrorLog:          slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug), // it would quote what a sandbox sent
	}).Serve(listener)
}
