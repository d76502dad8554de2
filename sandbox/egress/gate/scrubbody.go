package gate

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"regexp"
	"strings"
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
	// maxCheckedGzip bounds a compressed body that is read whole, and maxInflated how much of its content is searched.
	maxCheckedGzip, maxInflated = 128 << 10, 16 << 20
	pieceSize                   = 32 << 10
)

// textual matches the media types whose format has no lengths or offsets in it.
var textual = regexp.MustCompile(`(?i)^(text/[^;]*|application/([^;]*[+-])?(json|ndjson|xml|urlencoded))\s*(;|$)`)

// body is a response's body with another reader in front.
type body struct {
	io.Reader
	io.Closer
}

func isText(response *http.Response) bool {
	return textual.MatchString(response.Header.Get("Content-Type")) && response.StatusCode != http.StatusPartialContent
}

func isGzip(response *http.Response) bool {
	return strings.EqualFold(response.Header.Get("Content-Encoding"), "gzip") && response.StatusCode != http.StatusPartialContent
}

// mustInflate is for a server that compresses though it was asked not to. That is mostly
// a stored file, whose bytes a client may check, so they are kept unless they can hide an echo.
func (s *scrubber) mustInflate(response *http.Response) bool {
	if response.ContentLength < 0 || response.ContentLength > maxCheckedGzip {
		return response.Header.Get("Etag") == ""
	}
	var whole bytes.Buffer
	_, _ = whole.ReadFrom(response.Body) // the body repeats its error
	content, err := gzip.NewReader(bytes.NewReader(whole.Bytes()))
	response.Body = body{io.MultiReader(&whole, response.Body), response.Body}
	if err != nil {
		return false
	}
	stream, piece := scrubStream{scrubber: s}, make([]byte, pieceSize)
	for size := 0; err == nil; {
		var n int
		n, err = content.Read(piece)
		text := append(bytes.Clone(stream.open), piece[:n]...)
		if size += n; size > maxInflated || !bytes.HasPrefix(text, stream.next(piece[:n], err != nil)) {
			return true
		}
	}
	return false
}

func inflate(response *http.Response) error {
	content, err := gzip.NewReader(response.Body)
	if err == nil {
		response.Header.Del("Content-Encoding")
		response.Header.Del("Content-Length")
		response.Body = body{content, response.Body}
	}
	return err
}

// scrubBody changes the body's length only if it is text of no declared length.
func (s *scrubber) scrubBody(response *http.Response) {
	scrubbed := &scrubbedBody{
		source: response.Body, piece: make([]byte, pieceSize),
		stream: scrubStream{scrubber: s, resize: isText(response) && response.Header.Get("Content-Length") == ""},
	}
	if hasMessages(response.Header) {
		scrubbed.messages = new(messageFrames)
	}
	response.Body = scrubbed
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

func (b *scrubbedBody) fill() {
	s := &b.stream
	var got readResult
	switch {
	case b.pending != nil:
		got = <-b.pending
	case s.sent < len(s.open) && s.sent < publicLength(s.open)+slowBytes && b.messages == nil:
		b.pending = make(chan readResult, 1)
		go func(done chan<- readResult) { done <- b.read() }(b.pending)
		select {
		case got = <-b.pending:
		case <-time.After(maxHold):
			b.ready = s.release()
			return
		}
	default:
		got = b.read()
	}
	piece := b.piece[:got.n]
	// A client has no use for part of a message, and no secret spans two.
	whole := b.messages != nil && b.messages.endsMessage(piece)
	b.pending, b.err, b.ready = nil, got.err, s.next(piece, whole || got.err != nil)
	if b.messages == nil && len(s.open) <= publicLength(s.open)+freeBytes {
		b.ready = append(b.ready, s.release()...)
	}
}

func (b *scrubbedBody) read() readResult {
	n, err := b.source.Read(b.piece)
	return readResult{n, err}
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
