//go:build linux

package supervisor

import (
	"context"
	"log/slog"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
)

const (
	maxQueuedLines = 512
	maxBatch       = 128
	maxLine        = 1024
	// batchPause keeps a busy log within the gateway's rate, and leaves most of that to other calls.
	batchPause = 100 * time.Millisecond
)

// logQueue is a log handler that holds lines for the gateway. When it is full, new lines are lost.
type logQueue struct {
	level *slog.LevelVar
	lines chan *callbackpb.LogLine
	attrs string
}

func newLogQueue() *logQueue {
	return &logQueue{level: new(slog.LevelVar), lines: make(chan *callbackpb.LogLine, maxQueuedLines)}
}

func (q *logQueue) Enabled(_ context.Context, level slog.Level) bool { return level >= q.level.Level() }
func (q *logQueue) WithGroup(string) slog.Handler                    { return q }

func (q *logQueue) WithAttrs(attrs []slog.Attr) slog.Handler {
	with := *q
	for _, attr := range attrs {
		with.attrs += " " + attr.String()
	}
	return &with
}

func (q *logQueue) Handle(_ context.Context, record slog.Record) error {
	message := record.Message + q.attrs
	for attr := range record.Attrs {
		message += " " + attr.String()
	}
	select {
	case q.lines <- &callbackpb.LogLine{Level: strings.ToLower(record.Level.String()), Message: plain.Line(plain.Clip(message, maxLine))}:
	default:
	}
	return nil
}

func (q *logQueue) push(ctx context.Context, gateway callbackpb.CallbackClient) {
	for {
		batch := new(callbackpb.SandboxLogs)
		select {
		case <-ctx.Done():
			return
		case line := <-q.lines:
			batch.Lines = append(batch.Lines, line)
		}
		for more := true; more && len(batch.Lines) < maxBatch; {
			select {
			case line := <-q.lines:
				batch.Lines = append(batch.Lines, line)
			default:
				more = false
			}
		}
		_, _ = gateway.PushSandboxLogs(ctx, batch) // the driver's own log has the lines too
		select {
		case <-ctx.Done():
		case <-time.After(batchPause):
		}
	}
}
