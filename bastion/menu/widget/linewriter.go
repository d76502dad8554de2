package widget

import (
	"strings"
	"sync"
	"unicode/utf8"
)

// maxLine is where output without line ends is broken.
const maxLine = 2000

// LineWriter cuts a program's output into lines, at carriage returns too.
type LineWriter struct {
	emit func(string)

	mu      sync.Mutex
	partial []byte
}

// NewLineWriter returns a writer that calls emit with each line.
func NewLineWriter(emit func(string)) *LineWriter { return &LineWriter{emit: emit} }

func (w *LineWriter) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, b := range p {
		ends := b == '\n' || b == '\r'
		if ends || len(w.partial) >= maxLine && utf8.RuneStart(b) || len(w.partial) >= maxLine+utf8.UTFMax {
			w.cut()
		}
		if !ends {
			w.partial = append(w.partial, b)
		}
	}
	return len(p), nil
}

// Flush emits a last line that has no line end.
func (w *LineWriter) Flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.cut()
}

func (w *LineWriter) cut() {
	if len(w.partial) > 0 {
		w.emit(strings.ReplaceAll(string(w.partial), "\t", "    "))
	}
	w.partial = w.partial[:0]
}
