package gate

import (
	"bytes"
	"net/http"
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

// find returns the earliest secret that starts before limit, and of those the longest,
// since one can be the start of another. If there is none, which is -1.
func (s *scrubber) find(text []byte, limit int) (at, which int) {
	at, which = limit, -1
	for i, secret := range s.secrets {
		if j := bytes.Index(text, secret); j >= 0 && (j < at || j == at && which >= 0 && len(secret) > len(s.secrets[which])) {
			at, which = j, i
		}
	}
	return at, which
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

func (s *scrubber) scrub(text string) string {
	return string((&scrubStream{scrubber: s, resize: true}).next([]byte(text), true))
}

func (s *scrubber) scrubHeader(header http.Header) {
	for _, values := range header {
		for i, value := range values {
			values[i] = s.scrub(value)
		}
	}
}

// scrubStream scrubs text that arrives in pieces.
type scrubStream struct {
	*scrubber
	// resize allows replacements of another length. Otherwise a secret becomes as many asterisks.
	resize bool
	// open is the end of the text so far that could be the start of a secret. Its first
	// sent bytes have been passed on, and contain no whole secret; the others are held.
	open []byte
	sent int
}

// next returns what is safe to pass on. After a final piece nothing is held.
func (s *scrubStream) next(piece []byte, final bool) (safe []byte) {
	text := piece
	if len(s.open) > 0 {
		s.open = append(s.open, piece...)
		text = s.open
	}
	for {
		limit := len(text)
		if !final {
			limit = s.openEnd(text)
		}
		at, which := s.find(text, limit)
		safe, s.sent = append(safe, text[min(s.sent, at):at]...), max(0, s.sent-at)
		if which < 0 {
			s.open = append(s.open[:0], text[at:]...)
			return safe
		}
		secret := s.secrets[which]
		if s.resize {
			safe = append(safe, bytes.TrimPrefix(s.replacements[which], secret[:s.sent])...)
		} else {
			safe = append(safe, bytes.Repeat([]byte("*"), len(secret)-s.sent)...)
		}
		text, s.sent = text[at+len(secret):], 0
	}
}

// release passes on what is held. If it turns out to start a secret, the rest of that is still replaced.
func (s *scrubStream) release() []byte {
	if _, which := s.find(s.open, len(s.open)); which >= 0 {
		return s.next(nil, true)
	}
	held := bytes.Clone(s.open[s.sent:])
	s.sent = len(s.open)
	return held
}

// headerScrubber covers the headers of each answer, those with a status of 1xx included.
type headerScrubber struct {
	http.ResponseWriter
	*scrubber
}

func (w headerScrubber) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w headerScrubber) WriteHeader(status int) {
	w.scrubHeader(w.Header())
	w.ResponseWriter.WriteHeader(status)
}
