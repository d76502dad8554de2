package checkout

import (
	"bytes"
	"io"
	"time"
)

const (
	redrawInterval = 250 * time.Millisecond
	maxLine        = 4096
)

// progressThrottle passes on git's whole lines, but few of its redrawn counters: git draws
// every percent, which floods an IDE's log or a script's stderr.
type progressThrottle struct {
	w       io.Writer
	pending []byte
	drawn   time.Time
}

func (t *progressThrottle) Write(p []byte) (int, error) {
	t.pending = append(t.pending, p...)
	for {
		end := bytes.IndexAny(t.pending, "\r\n")
		if end < 0 && len(t.pending) < maxLine {
			return len(p), nil
		} else if end < 0 {
			end = len(t.pending) - 1
		}
		// ssh, under git, ends its messages with CRLF.
		if bytes.HasPrefix(t.pending[end:], []byte("\r\n")) {
			end++
		}
		line := t.pending[:end+1]
		t.pending = t.pending[end+1:]
		if line[end] == '\r' {
			if time.Since(t.drawn) < redrawInterval {
				continue
			}
			t.drawn = time.Now()
		}
		if _, err := t.w.Write(line); err != nil {
			return 0, err
		}
	}
}
