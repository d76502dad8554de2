package console

import (
	"io"
	"sync"

	"github.com/postern-ssh/postern/bastion/session"
)

// output keeps a command's output in order with its progress, which is queued so that it never blocks.
type output struct {
	progress session.Progress
	mu       sync.Mutex // held while writing to the client
	stderr   io.Writer  // where progress goes
}

func newOutput(stderr io.Writer) *output {
	return &output{progress: session.NewProgress(), stderr: stderr}
}

// Write takes progress.
func (o *output) Write(p []byte) (int, error) {
	if len(o.progress) < cap(o.progress) {
		defer func() { go o.flush() }()
	}
	return o.progress.Write(p)
}

func (o *output) flush() { _, _ = o.to(io.Discard).Write(nil) }

// to returns a writer that sends all queued progress before it writes to w.
func (o *output) to(w io.Writer) io.Writer { return orderedWriter{o, w} }

type orderedWriter struct {
	*output
	w io.Writer
}

func (o orderedWriter) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for range len(o.progress) {
		_, _ = o.stderr.Write(<-o.progress)
	}
	return o.w.Write(p)
}
