package kube

import (
	"context"
	"log/slog"

	"k8s.io/klog/v2"
)

// RouteClientLogs sends client-go's process-wide log to log. It is called once, before New.
func RouteClientLogs(log *slog.Logger) { klog.SetSlogLogger(slog.New(demoted{log.Handler()})) }

// demoted logs client-go's warnings at the debug level, since the driver reports what matters
// of them. It drops client-go's verbose levels, which print requests, and so keys.
type demoted struct{ next slog.Handler }

func (h demoted) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo && h.next.Enabled(ctx, slog.LevelDebug)
}

func (h demoted) Handle(ctx context.Context, record slog.Record) error {
	if !h.Enabled(ctx, record.Level) {
		return nil
	}
	record.Level = slog.LevelDebug
	return h.next.Handle(ctx, record)
}

func (h demoted) WithAttrs(attrs []slog.Attr) slog.Handler { return demoted{h.next.WithAttrs(attrs)} }
func (h demoted) WithGroup(name string) slog.Handler       { return demoted{h.next.WithGroup(name)} }
