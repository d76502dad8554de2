package tty

import (
	"context"
	"sync"

	"github.com/postern-ssh/postern/bastion/control"
)

// window knows the client's size at all times, so that neither a shell nor the menu misses a change while the other runs.
type window struct {
	mu    sync.Mutex
	size  control.WindowSize
	shell chan control.WindowSize // holds the latest size; nil before the first shell
}

func (w *window) follow(ctx context.Context, sizes <-chan control.WindowSize, changed func()) {
	for {
		select {
		case size := <-sizes:
			w.set(size)
			changed()
		case <-ctx.Done():
			return
		}
	}
}

func (w *window) set(size control.WindowSize) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.size = size; w.shell != nil {
		select {
		case <-w.shell:
		default:
		}
		w.shell <- size
	}
}

// forShell returns the current size, and a channel of the later ones.
func (w *window) forShell() (control.WindowSize, <-chan control.WindowSize) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.shell = make(chan control.WindowSize, 1)
	return w.size, w.shell
}

func (w *window) get() control.WindowSize {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.size
}
