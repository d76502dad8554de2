package inference

import "encoding/json"

// maxUsage bounds a usage object. A larger one is not counted.
const maxUsage = 16 << 10

// usageScanner finds the usage objects in JSON that arrives in pieces, and keeps nothing else of it.
type usageScanner struct {
	input, output uint64
	event         event
	usage         []byte // the object so far
}

// event is the position in one line of a stream, or in all of another answer.
type event struct {
	depth             int
	inString, escaped bool
	// text is the start of the last string. Before an object or array, that is its name.
	text       [12]byte
	textLength int
	inEnvelope bool // the value at depth 2 may have usage
	inChoices  bool
	usageDepth int // 0 outside a usage object

	hasUsage, hasChoice bool // at the top level
}

func (e *event) named(name string) bool { return string(e.text[:e.textLength]) == name }

func (s *usageScanner) scan(piece []byte) {
	e := &s.event
	for _, c := range piece {
		if e.usageDepth > 0 && len(s.usage) < maxUsage {
			s.usage = append(s.usage, c)
		}
		switch {
		case e.escaped:
			e.escaped = false
		case e.inString:
			e.inString, e.escaped = c != '"', c == '\\'
			if e.inString && e.textLength < len(e.text) {
				e.text[e.textLength] = c
				e.textLength++
			}
		case c == '"':
			e.inString, e.textLength = true, 0
		case c == '{' || c == '[':
			s.open(c)
		case c == '}' || c == ']':
			if e.usageDepth > 0 && e.depth == e.usageDepth {
				e.usageDepth = 0
				s.countUsage()
			}
			e.depth--
		}
	}
}

// open takes usage only from where vendors put it. Deeper down, a tool's input or an echo of the request could have that name.
func (s *usageScanner) open(bracket byte) {
	e := &s.event
	if e.depth++; e.depth == 2 {
		e.inEnvelope, e.inChoices = e.named("message") || e.named("response") || e.named("x_groq"), e.named("choices")
	}
	e.hasChoice = e.hasChoice || e.depth == 3 && e.inChoices
	if bracket == '{' && e.named("usage") && (e.depth == 2 || e.depth == 3 && e.inEnvelope) {
		e.hasUsage = e.hasUsage || e.depth == 2
		e.usageDepth, s.usage = e.depth, append(s.usage[:0], bracket)
	}
	e.textLength = 0
}

func (s *usageScanner) countUsage() {
	if !json.Valid(s.usage) {
		return
	}
	// Anthropic may list its steps, some of which, such as a compaction, its totals leave out.
	var stepsInput, stepsOutput uint64
	for step := range elements(member(s.usage, "iterations")) {
		input, output := tokens(step)
		stepsInput, stepsOutput = stepsInput+input, stepsOutput+output
	}
	input, output := tokens(s.usage)
	s.input, s.output = max(s.input, input, stepsInput), max(s.output, output, stepsOutput) // counts within a stream are running totals
}

// tokens knows the names of OpenAI's completions, and those of its responses and of Anthropic.
func tokens(usage []byte) (input, output uint64) {
	count := func(name string) uint64 { return uint64(max(0, number(member(usage, name)))) }
	return max(count("prompt_tokens"), count("input_tokens")+count("cache_read_input_tokens")+count("cache_creation_input_tokens")),
		max(count("completion_tokens"), count("output_tokens"))
}
