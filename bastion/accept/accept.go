// Package accept is the loop behind each of the gateway's ports.
package accept

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"time"
)

// Each passes every connection to handle, which must not block, until ctx ends and so closes the listener.
func Each(ctx context.Context, listener net.Listener, log *slog.Logger, handle func(net.Conn)) {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // out of descriptors, most likely
			log.Error("cannot accept a connection", "error", err)
			select {
			case <-time.After(100 * time.Millisecond):
			case <-ctx.Done():
			}
			continue
		}
		handle(conn)
	}
}
