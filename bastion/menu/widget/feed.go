package widget

import (
	"context"
	"slices"
	"sync"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

const maxFeed = 2000

// Stream emits lines until it has no more, or ctx ends.
type Stream func(ctx context.Context, emit func(text.Line)) error

// feed keeps the latest lines of a Stream. Its writer never waits for the screen.
type feed struct {
	stop  context.CancelFunc
	ended bool

	mu    sync.Mutex // guards lines
	lines text.Doc
}

func startFeed(ctx context.Context, stream Stream) (*feed, Request) {
	ctx, stop := context.WithCancel(ctx)
	f, changed := &feed{stop: stop}, NewSignal()
	emit := func(l text.Line) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.lines = append(f.lines[max(len(f.lines)+1-maxFeed, 0):], l)
		changed.Send()
	}
	return f, Batch{changed.redraw(ctx), Task{Context: ctx, Run: func(context.Context) (Callback, error) {
		err := stream(ctx, emit)
		if err != nil && ctx.Err() == nil {
			emit(text.Problem(err))
		}
		return func() Request {
			f.ended = true
			return nil
		}, err
	}}}
}

func (f *feed) tail(n int) text.Doc {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.lines[max(len(f.lines)-n, 0):])
}
