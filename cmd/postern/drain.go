package main

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/postern-ssh/postern/bastion/drain"
)

// untilDrained returns a context that ends once signalled has ended and the drain is over. Ctrl-C does not wait.
func untilDrained(signalled context.Context, work *drain.Drain, timeout time.Duration, log *slog.Logger) context.Context {
	ctx, end := context.WithCancel(context.WithoutCancel(signalled))
	context.AfterFunc(signalled, func() {
		defer end()
		if errors.Is(context.Cause(signalled), errCtrlC) {
			timeout = 0
		}
		log.Info("gateway draining", "timeout", timeout.String())
		if unfinished := work.Run(timeout); unfinished > 0 {
			log.Warn("the drain timed out, so running commands are ended", "count", unfinished)
		}
	})
	return ctx
}
