package bastion

import (
	"bytes"
	"io"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

const maxNotices = 1024

var errInterrupted = fault.New(fault.Unavailable, "interrupted")

// notices queues progress for one client. When the client lags it loses some,
// and holds up nobody else who waits for the same workspace.
type notices chan []byte

func (n notices) Write(p []byte) (int, error) {
	select {
	case n <- bytes.Clone(p):
	default:
	}
	return len(p), nil
}

// lines ends lines as the client needs them: its terminal, if it has one, is raw.
func lines(w io.Writer, terminal bool) io.Writer {
	if terminal {
		return plain.CRLF(w)
	}
	return w
}

// watchInterrupt calls interrupt if the user presses Ctrl-C before until is closed. A
// raw terminal sends that as a byte, which nothing else would read yet. All
// other input is kept for the returned reader.
func watchInterrupt(input io.Reader, until <-chan struct{}, interrupt func()) io.Reader {
	const ctrlC, maxAhead = 3, 64
	ahead := &typeahead{chunks: make(chan []byte, maxAhead), rest: input}
	go func() {
		defer close(ahead.chunks)
		for !isClosed(until) && len(ahead.chunks) < maxAhead {
			chunk := make([]byte, 1024)
			n, err := input.Read(chunk)
			if err != nil {
				return // a channel's only error is EOF, which it gives again
			}
			if n == 1 && chunk[0] == ctrlC && !isClosed(until) {
				ahead.rest = interrupted{}
				interrupt()
				return
			}
			ahead.chunks <- chunk[:n]
		}
	}()
	return ahead
}

type typeahead struct {
	chunks chan []byte
	chunk  []byte
	rest   io.Reader // read once chunks is closed and empty
}

func (t *typeahead) Read(p []byte) (int, error) {
	if len(t.chunk) == 0 {
		var ok bool
		if t.chunk, ok = <-t.chunks; !ok {
			return t.rest.Read(p)
		}
	}
	n := copy(p, t.chunk)
	t.chunk = t.chunk[n:]
	return n, nil
}

type interrupted struct{}

func (interrupted) Read([]byte) (int, error) { return 0, errInterrupted }
