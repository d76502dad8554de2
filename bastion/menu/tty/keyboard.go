package tty

import (
	"bytes"
	"context"
	"io"
	"slices"
	"sync"
)

const (
	maxTypeahead = 64 << 10
	ctrlC        = 3
)

// keyboard is the only reader of the client's input. A byte stays in its buffer
// until the menu or a shell consumes it, and a wait can be cancelled, so
// passing the terminal between the two loses no key and gives none to the wrong one.
type keyboard struct {
	mu      sync.Mutex
	changed sync.Cond
	buffer  []byte // never written in place, so a slice of it stays valid
	ended   bool
}

// newKeyboard reads until in or ctx ends. While its buffer is full, SSH's window holds the client back.
func newKeyboard(ctx context.Context, in io.Reader) *keyboard {
	k := new(keyboard)
	k.changed.L = &k.mu
	go func() {
		chunk := make([]byte, 32<<10)
		for {
			n, err := in.Read(chunk)
			k.mu.Lock()
			k.buffer, k.ended = append(k.buffer, chunk[:n]...), err != nil
			k.changed.Broadcast()
			done := err != nil || k.waitUntil(ctx, func() bool { return len(k.buffer) < maxTypeahead }) != nil
			k.mu.Unlock()
			if done {
				return
			}
		}
	}()
	return k
}

// waitUntil is called with mu held.
func (k *keyboard) waitUntil(ctx context.Context, ready func() bool) error {
	defer context.AfterFunc(ctx, func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		k.changed.Broadcast()
	})()
	for ctx.Err() == nil && !ready() {
		if k.ended {
			return io.EOF
		}
		k.changed.Wait()
	}
	return ctx.Err()
}

// peek waits until more than known bytes are buffered, and returns all that are.
func (k *keyboard) peek(ctx context.Context, known int) ([]byte, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	err := k.waitUntil(ctx, func() bool { return len(k.buffer) > known })
	return k.buffer, err
}

// consume removes n bytes at offset.
func (k *keyboard) consume(offset, n int) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if offset == 0 {
		k.buffer = k.buffer[n:]
	} else {
		k.buffer = slices.Concat(k.buffer[:offset], k.buffer[offset+n:])
	}
	k.changed.Broadcast()
}

// discard drops what was typed for a shell that never started, which the menu would read as its own keys.
func (k *keyboard) discard() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.buffer = nil
	k.changed.Broadcast()
}

// shellInput is the keyboard as a shell reads it. It gives EOF once ctx has ended.
type shellInput struct {
	keyboard *keyboard
	ctx      context.Context
	read     context.Context // ends at the first Read
	markRead context.CancelFunc
}

// forShell calls interrupt if Ctrl-C is pressed before the shell's first Read, when nothing else would notice.
func (k *keyboard) forShell(ctx context.Context, interrupt func()) *shellInput {
	s := &shellInput{keyboard: k, ctx: ctx}
	s.read, s.markRead = context.WithCancel(context.Background())
	waiting, stop := context.WithCancel(s.read)
	context.AfterFunc(ctx, stop)
	go func() {
		for known := 0; ; {
			typed, err := k.peek(waiting, known)
			if err != nil {
				return
			} else if bytes.IndexByte(typed[known:], ctrlC) >= 0 {
				interrupt()
				return
			}
			known = len(typed)
		}
	}()
	return s
}

func (s *shellInput) Read(p []byte) (int, error) {
	s.markRead()
	k := s.keyboard
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.waitUntil(s.ctx, func() bool { return len(k.buffer) > 0 }) != nil {
		return 0, io.EOF
	}
	n := copy(p, k.buffer)
	k.buffer = k.buffer[n:]
	k.changed.Broadcast()
	return n, nil
}
