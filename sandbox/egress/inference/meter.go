package inference

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"
)

// maxMetered bounds a response, or one event of a stream, whose tokens are counted. A larger one still passes.
const maxMetered = 16 << 20

// meter reads token counts out of a vendor's answer while it passes.
type meter struct {
	// hideUsage drops the extra chunk that the gate asked for and the client does not expect.
	hideUsage     bool
	input, output uint64

	source  io.Reader
	stream  bool
	unit    []byte // the current line of a stream, or all of another answer
	passed  int    // how much of unit has gone to ready
	ready   bytes.Buffer
	readErr error
}

func (m *meter) attach(response *http.Response) {
	m.source, m.stream = response.Body, strings.HasPrefix(response.Header.Get("Content-Type"), "text/event-stream")
	m.hideUsage = m.hideUsage && m.stream
	response.Header.Del("Content-Length")
	response.Body = struct {
		io.Reader
		io.Closer
	}{m, response.Body}
}

func (m *meter) Read(p []byte) (int, error) {
	for m.ready.Len() == 0 {
		if m.readErr != nil {
			return 0, m.readErr
		}
		var n int
		n, m.readErr = m.source.Read(p)
		for piece := range bytes.Lines(p[:n]) {
			m.unit = append(m.unit, piece...)
			if m.stream && piece[len(piece)-1] == '\n' || len(m.unit) > maxMetered {
				m.endUnit()
			}
		}
		if m.readErr != nil {
			m.endUnit()
		} else if !m.hideUsage { // else part of a line must wait, which no client could use yet anyway
			m.ready.Write(m.unit[m.passed:])
			m.passed = len(m.unit)
		}
	}
	return m.ready.Read(p)
}

// tokens has the names of OpenAI's completions, then those of its responses and of Anthropic.
type tokens struct {
	Prompt       uint64 `json:"prompt_tokens"`
	Completion   uint64 `json:"completion_tokens"`
	Input        uint64 `json:"input_tokens"`
	Output       uint64 `json:"output_tokens"`
	CacheRead    uint64 `json:"cache_read_input_tokens"`
	CacheWritten uint64 `json:"cache_creation_input_tokens"`
}

// usage may list Anthropic's steps, some of which, such as a compaction, its totals leave out.
type usage struct {
	tokens
	Iterations []tokens
}

func (m *meter) count(steps ...tokens) {
	var input, output uint64
	for _, t := range steps {
		input, output = input+max(t.Prompt, t.Input+t.CacheRead+t.CacheWritten), output+max(t.Completion, t.Output)
	}
	m.input, m.output = max(m.input, input), max(m.output, output) // counts within a stream are running totals
}

func (m *meter) endUnit() {
	var event struct {
		Usage             *usage
		Message, Response struct{ Usage *usage }
		Choices           []struct{}
	}
	if bytes.Contains(m.unit, []byte(`"usage"`)) {
		_ = json.Unmarshal(bytes.TrimPrefix(m.unit, []byte("data:")), &event)
	}
	for _, u := range []*usage{event.Usage, event.Message.Usage, event.Response.Usage} {
		if u != nil {
			m.count(u.tokens)
			m.count(u.Iterations...)
		}
	}
	if !m.hideUsage || event.Usage == nil || len(event.Choices) > 0 {
		m.ready.Write(m.unit[m.passed:])
	}
	m.unit, m.passed = m.unit[:0], 0
}
