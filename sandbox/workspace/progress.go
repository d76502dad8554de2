package workspace

import (
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/postern-ssh/postern/internal/plain"
)

// broadcast shows one wake's progress to everyone who waits for it.
type broadcast struct {
	feed io.Writer // gets what is written here, but not what is repeated

	mu       sync.Mutex
	watchers map[*io.Writer]bool
}

// join adds w, which must never block, until leave is called.
func (b *broadcast) join(w io.Writer) (leave func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.watchers == nil {
		b.watchers = map[*io.Writer]bool{}
	}
	b.watchers[&w] = true
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.watchers, &w)
	}
}

func (b *broadcast) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	_, _ = b.feed.Write(p)
	b.show(p)
	return len(p), nil
}

// show is called with mu held.
func (b *broadcast) show(p []byte) {
	for w := range b.watchers {
		_, _ = (*w).Write(p)
	}
}

func progressLine(line string) []byte { return fmt.Appendf(nil, "postern: %s\n", plain.Line(line)) }

func (b *broadcast) say(line string) { _, _ = b.Write(progressLine(line)) }

// repeat shows a line of a wake on another replica.
func (b *broadcast) repeat(line string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.show(progressLine(line))
}

// progressLines turns a wake's progress into events. Of a counter that git redraws, only the last state is one.
type progressLines struct {
	feeds   *feeds
	id      string
	partial string
}

func (p *progressLines) Write(b []byte) (int, error) {
	lines := strings.Split(p.partial+string(b), "\n")
	for i, line := range lines {
		line = line[strings.LastIndex(strings.TrimRight(line, "\r"), "\r")+1:]
		if i == len(lines)-1 {
			p.partial = plain.Clip(line, maxPlatformText)
		} else if line = strings.TrimSpace(strings.TrimPrefix(line, "postern: ")); line != "" {
			p.feeds.say(p.id, line)
		}
	}
	return len(b), nil
}
