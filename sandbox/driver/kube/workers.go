package kube

import (
	"context"
	"sync"
	"time"
)

// resyncInterval is for what becomes due by time alone, or what a cache has missed.
const resyncInterval = 5 * time.Second

// workers are the driver's background goroutines.
type workers struct {
	ctx    context.Context // ends when the driver is closed
	cancel context.CancelFunc

	mu      sync.Mutex // orders start against stop; no other lock is taken under it
	running sync.WaitGroup
}

func newWorkers() *workers {
	w := new(workers)
	w.ctx, w.cancel = context.WithCancel(context.Background())
	return w
}

// start reports false, and runs nothing, after stop.
func (w *workers) start(work func(context.Context)) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ctx.Err() != nil {
		return false
	}
	w.running.Go(func() { work(w.ctx) })
	return true
}

// stop returns once all have ended.
func (w *workers) stop() {
	w.mu.Lock()
	w.cancel()
	w.mu.Unlock()
	w.running.Wait()
}

// awaitRound waits for a change or resyncInterval, and then for pause. It reports false once ctx has ended.
func awaitRound(ctx context.Context, changed <-chan struct{}, pause time.Duration) bool {
	select {
	case <-changed:
	case <-time.After(resyncInterval):
	case <-ctx.Done():
	}
	select {
	case <-time.After(pause):
		return true
	case <-ctx.Done():
		return false
	}
}
