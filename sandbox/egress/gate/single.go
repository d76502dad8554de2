package gate

import (
	"bufio"
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/postern-ssh/postern/internal/readahead"
	"github.com/postern-ssh/postern/sandbox/link"
)

// serveOne serves HTTP on conn, inside TLS if that is configured, until conn is closed.
func (p *proxy) serveOne(conn net.Conn, config *tls.Config, handler http.Handler) {
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	protocols.SetHTTP2(true)
	if config == nil {
		// To look for HTTP/2's preface, net/http waits for more bytes than another protocol may ever send.
		_ = conn.SetReadDeadline(time.Now().Add(headerTimeout))
		ahead := bufio.NewReader(conn)
		stop := context.AfterFunc(p.ended, func() { _ = conn.Close() })
		first, err := ahead.Peek(len("PRI"))
		if stop(); err != nil {
			_ = conn.Close()
			return
		}
		protocols.SetUnencryptedHTTP2(string(first) == "PRI")
		conn = readahead.Conn(conn, ahead)
	}
	metered := &headerMeter{Conn: conn, proxy: p}
	listener := link.Listen(p.ended, metered)
	if config != nil {
		listener = tls.NewListener(listener, config)
	}
	_ = (&http.Server{
		Protocols:         &protocols,
		Handler:           p.withinLimits(metered, handler),
		BaseContext:       func(net.Listener) context.Context { return p.ended },
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeader,
		HTTP2:             http2Limits(),
		ErrorLog:          slog.NewLogLogger(slog.DiscardHandler, slog.LevelDebug), // it would quote what a sandbox sent
	}).Serve(listener)
}
