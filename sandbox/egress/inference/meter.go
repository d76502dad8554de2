package inference

import (
	"bytes"
	"io"
	"net/http"
	"strings"
)

// maxHeld bounds a line that may have to be hidden. One with nothing but usage has a few hundred bytes.
const maxHeld = 16 << 10

// meter reads token counts out of a vendor's answer while it passes. Its memory does not grow with the answer.
type meter struct {
	// hideUsage drops the extra chunk that the gate asked for and the client does not expect.
	hideUsage bool
	usageScanner

	source  io.Reader
	stream  bool
	held    []byte // the start of the current line
	passing bool   // the current line is too long to hide
	ready   bytes.Buffer
	readErr error
}

func (m *meter) attach(response *http.Response) {
	m.source, m.stream = response.Body, strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream")
	m.hideUsage = m.hideUsage && m.stream
	response.Header.Del("Content-Length")
	response.Body = readCloser{m, response.Body}
}

func (m *meter) Read(p []byte) (int, error) {
	for m.ready.Len() == 0 {
		if m.readErr != nil {
			return 0, m.readErr
		}
		var n int
		n, m.readErr = m.source.Read(p)
		for piece := range bytes.Lines(p[:n]) {
			m.scan(piece)
			// Part of a line may wait, since no client could use it yet.
			if m.passing = m.passing || !m.hideUsage || len(m.held)+len(piece) > maxHeld; m.passing {
				m.passHeld()
				m.ready.Write(piece)
			} else {
				m.held = append(m.held, piece...)
			}
			if m.stream && piece[len(piece)-1] == '\n' {
				m.endLine()
			}
		}
		if m.readErr != nil {
			m.endLine()
		}
	}
	return m.ready.Read(p)
}

func (m *meter) passHeld() {
	m.ready.Write(m.held)
	m.held = m.held[:0]
}

func (m *meter) endLine() {
	if m.event.hasUsage && !m.event.hasChoice {
		m.held = m.held[:0]
	}
	m.passHeld()
	m.event, m.passing = event{}, false
}
