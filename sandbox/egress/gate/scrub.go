package gate

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"strings"
)

// minSecret keeps values such as "true" or "admin" from being replaced all over an answer.
const minSecret = 8

// scrubber takes secrets out of a server's answers, since servers echo them in
// errors and redirects. It is a safety net: a server that transforms one gets past it.
type scrubber struct{ secrets, replacements [][]byte }

// newScrubber takes each secret with what stands in for it, and returns nil if there are none.
func newScrubber(replacements map[string]string) *scrubber {
	var s scrubber
	for secret, replacement := range replacements {
		if len(secret) >= minSecret {
			s.secrets, s.replacements = append(s.secrets, []byte(secret)), append(s.replacements, []byte(replacement))
		}
	}
	if s.secrets == nil {
		return nil
	}
	return &s
}

// scrub returns what is safe to pass on. Unless text is final, held is an end of
// it that could be the start of a secret. That is nearly always empty, so streams are not delayed.
func (s *scrubber) scrub(text []byte, final bool) (safe, held []byte) {
	for {
		hold := len(text)
		if !final {
			hold = s.openEnd(text)
		}
		// The earliest secret, and of those the longest, since one can be the start of another.
		at, which := hold, -1
		for i, secret := range s.secrets {
			if j := bytes.Index(text, secret); j >= 0 && (j < at || j == at && which >= 0 && len(secret) > len(s.secrets[which])) {
				at, which = j, i
			}
		}
		if which < 0 {
			return append(safe, text[:hold]...), text[hold:]
		}
		safe = append(append(safe, text[:at]...), s.replacements[which]...)
		text = text[at+len(s.secrets[which]):]
	}
}

// openEnd returns where the longest end of text starts that more bytes could make a secret.
func (s *scrubber) openEnd(text []byte) int {
	start := len(text)
	for _, secret := range s.secrets {
		for i := max(0, len(text)-len(secret)+1); i < start; i++ {
			if bytes.HasPrefix(secret, text[i:]) {
				start = i
			}
		}
	}
	return start
}

func (s *scrubber) scrubHeader(header http.Header) {
	for _, values := range header {
		for i, value := range values {
			safe, _ := s.scrub([]byte(value), true)
			values[i] = string(safe)
		}
	}
}

// prepare makes a response's body readable, and free to change its length.
func (s *scrubber) prepare(response *http.Response) error {
	s.scrubHeader(response.Header) // those of an upgrade do not pass the writer
	if response.Request.Method == http.MethodHead || response.ContentLength == 0 || response.StatusCode == http.StatusSwitchingProtocols {
		return nil
	}
	response.Header.Del("Content-Length")
	if strings.EqualFold(response.Header.Get("Content-Encoding"), "gzip") {
		unzipped, err := gzip.NewReader(response.Body)
		if err != nil {
			return err
		}
		response.Header.Del("Content-Encoding")
		response.Body = body{unzipped, response.Body}
	}
	return nil
}

// body is a response's body with another reader in front.
type body struct {
	io.Reader
	io.Closer
}

type scrubbingWriter struct {
	http.ResponseWriter
	*scrubber
	held []byte
}

func (w *scrubbingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *scrubbingWriter) WriteHeader(status int) {
	w.scrubHeader(w.Header())
	w.ResponseWriter.WriteHeader(status)
}

func (w *scrubbingWriter) Write(p []byte) (int, error) {
	safe, held := w.scrub(append(w.held, p...), false)
	w.held = append(w.held[:0], held...)
	if _, err := w.ResponseWriter.Write(safe); err != nil {
		return 0, err
	}
	return len(p), nil
}

// finish passes on what was held, and covers the trailers.
func (w *scrubbingWriter) finish() {
	if safe, _ := w.scrub(w.held, true); len(safe) > 0 {
		_, _ = w.ResponseWriter.Write(safe)
	}
	w.scrubHeader(w.Header())
}
