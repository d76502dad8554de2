package gate

import (
	"errors"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"time"

	"github.com/postern-ssh/postern/sandbox/egress/provider"
)

// A piece of a body can end in what may be the start of a secret, while the server waits for the client's
// answer to it. So such an end is not held for long. The lengths do not count a vendor's public prefix.
const (
	// freeBytes pass at once: ordinary text often ends in so few.
	freeBytes = 3
	// maxHold is how long a longer end waits for the next piece.
	maxHold = 200 * time.Millisecond
	// slowBytes is how much of a secret a server can drip through that wait. The rest is held until it is decided.
	slowBytes = 6
)

const (
	// maxWhole bounds a body that is read whole, and maxInflated how much is searched of one that is compressed.
	maxWhole, maxInflated = 128 << 10, 16 << 20
	pieceSize             = 32 << 10
)

// textual matches the media types whose format has no lengths or offsets in it.
var textual = regexp.MustCompile(`(?i)^(text/[^;]*|application/([^;]*[+-])?(json|ndjson|xml|urlencoded))\s*(;|$)`)

func isText(response *http.Response) bool {
	return textual.MatchString(response.Header.Get("Content-Type")) && response.StatusCode != http.StatusPartialContent
}

// scrubBody changes only the length of text: if that is not declared, or the text is short and arrives at once.
// A placeholder there keeps working as the credential, as in an answer of git-lfs that says how to authenticate.
func (s *scrubber) scrubBody(response *http.Response) {
	declared := response.Header.Get("Content-Length") != ""
	b := &scrubbedBody{source: response.Body, piece: make([]byte, pieceSize), stream: scrubStream{scrubber: s, resize: isText(response) && !declared}}
	response.Body = b
	if hasMessages(response.Header) {
		b.messages = new(messageFrames)
	} else if isText(response) && declared && response.ContentLength <= maxWhole && b.gather() {
		response.Header.Set("Content-Length", strconv.Itoa(len(b.ready)))
	}
}

type scrubbedBody struct {
	source   io.ReadCloser
	stream   scrubStream
	messages *messageFrames // nil unless the body is gRPC's

	piece   []byte
	pending chan readResult // not nil while a read into piece runs in the background
	ready   []byte
	err     error
}

type readResult struct {
	n   int
	err error
}

func (b *scrubbedBody) Read(p []byte) (int, error) {
	for len(b.ready) == 0 && b.err == nil {
		b.fill()
	}
	n := copy(p, b.ready)
	if b.ready = b.ready[n:]; len(b.ready) > 0 {
		return n, nil
	}
	return n, b.err
}

// gather reads for up to maxHold, and reports whether that was all of the body.
func (b *scrubbedBody) gather() bool {
	var text []byte
	for timeout := time.After(maxHold); b.err == nil; {
		piece, ok := b.read(timeout)
		if !ok {
			break
		}
		text = append(text, piece...)
	}
	b.stream.resize = errors.Is(b.err, io.EOF)
	b.take(text)
	return b.stream.resize
}

func (b *scrubbedBody) fill() {
	var timeout <-chan time.Time
	if s := &b.stream; s.sent < len(s.open) && s.sent < publicLength(s.open)+slowBytes && b.messages == nil {
		timeout = time.After(maxHold)
	}
	if piece, ok := b.read(timeout); ok {
		b.take(piece)
	} else {
		b.ready = b.stream.release()
	}
}

// read reports false at the timeout, which may be nil. The next call then returns that piece.
func (b *scrubbedBody) read(timeout <-chan time.Time) ([]byte, bool) {
	if b.pending == nil && timeout == nil {
		var n int
		n, b.err = b.source.Read(b.piece)
		return b.piece[:n], true
	} else if b.pending == nil {
		b.pending = make(chan readResult, 1)
		go func(done chan<- readResult) {
			n, err := b.source.Read(b.piece)
			done <- readResult{n, err}
		}(b.pending)
	}
	select {
	case got := <-b.pending:
		b.pending, b.err = nil, got.err
		return b.piece[:got.n], true
	case <-timeout:
		return nil, false
	}
}

func (b *scrubbedBody) take(piece []byte) {
	// A client has no use for part of a message, and no secret spans two.
	whole := b.messages != nil && b.messages.endsMessage(piece)
	b.ready = b.stream.next(piece, whole || b.err != nil)
	if open := b.stream.open; b.messages == nil && len(open) <= publicLength(open)+freeBytes {
		b.ready = append(b.ready, b.stream.release()...)
	}
}

func (b *scrubbedBody) Close() error {
	err := b.source.Close()
	if b.pending != nil {
		<-b.pending
		b.pending = nil
	}
	return err
}

func publicLength(text []byte) int { return len(provider.VendorPrefix(string(text))) }
