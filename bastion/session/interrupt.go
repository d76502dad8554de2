package session

import (
	"io"

	"github.com/postern-ssh/postern/internal/fault"
)

// ErrInterrupted is the cause of whatever the user ended with Ctrl-C or a signal.
var ErrInterrupted = fault.New(fault.Unavailable, "interrupted")

// WatchInterrupt calls interrupt if the user presses Ctrl-C before until is closed. A
// raw terminal sends that as a byte, which nothing else would read yet. All
// other input is kept for the returned reader.
func WatchInterrupt(input io.Reader, until <-chan struct{}, interrupt func()) io.Reader {
	const ctrlC, maxAhead = 3, 64
	ahead := &typeahead{chunks: make(chan []byte, maxAhead), rest: input}
	go func() {
		defer close(ahead.chunks)
		for !IsClosed(until) && len(ahead.chunks) < maxAhead {
			chunk := make([]byte, 1024)
			n, err := input.Read(chunk)
			if err != nil {
				return // a channel's only error is EOF, which it gives again
			}
			if n == 1 && chunk[0] == ctrlC && !IsClosed(until) {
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

func (interrupted) Read([]byte) (int, error) { return 0, ErrInterrupted }

// IsClosed reports whether c is closed, without waiting.
func IsClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
