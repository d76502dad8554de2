package events

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/postern-ssh/postern/internal/plain"
)

// waiters are the logins that wait for each workspace.
type waiters struct {
	mu   sync.Mutex
	byID map[string][]*io.Writer
}

func (w *waiters) add(id string, out io.Writer) (remove func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.byID == nil {
		w.byID = map[string][]*io.Writer{}
	}
	w.byID[id] = append(w.byID[id], &out)
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.byID[id] = slices.DeleteFunc(w.byID[id], func(other *io.Writer) bool { return other == &out }); len(w.byID[id]) == 0 {
			delete(w.byID, id)
		}
	}
}

func (w *waiters) show(id string, text []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, out := range w.byID[id] {
		_, _ = (*out).Write(text)
	}
}

// FollowProgress copies a workspace's progress to out until stop is called. out may be nil, and must never block.
func (h *Hub) FollowProgress(id string, out io.Writer) (stop func()) {
	if out == nil {
		return func() {}
	}
	return h.waiters.add(id, out)
}

// Progress returns the writer for one operation on a workspace.
func (h *Hub) Progress(id string) *Progress { return &Progress{hub: h, id: id} }

// Progress shows text to all who follow a workspace's progress, and turns its lines into platform events.
type Progress struct {
	hub *Hub
	id  string

	mu      sync.Mutex
	partial string // the line that has not ended yet
}

// Write takes text that is safe for a terminal. Of a counter that git redraws, only the last state becomes an event.
func (p *Progress) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	lines := strings.Split(p.partial+string(text), "\n")
	for i, line := range lines {
		line = line[strings.LastIndex(strings.TrimRight(line, "\r"), "\r")+1:]
		if i == len(lines)-1 {
			p.partial = plain.Clip(line, maxPlatformText)
		} else if line = strings.TrimSpace(strings.TrimPrefix(line, "postern: ")); line != "" {
			p.hub.Report(p.id, line)
		}
	}
	p.hub.waiters.show(p.id, text)
	return len(text), nil
}

// Line writes one step.
func (p *Progress) Line(step string) { _, _ = p.Write(ProgressLine(step)) }

// ProgressLine formats a step for a user's terminal.
func ProgressLine(step string) []byte { return fmt.Appendf(nil, "postern: %s\n", plain.Line(step)) }
