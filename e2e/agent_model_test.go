package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
)

// onePixel is a PNG in base64.
const onePixel = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="

// scriptedModel serves OpenAI's responses and chat completions.
type scriptedModel struct {
	calls [][2]string // a tool's name and its arguments

	sawImage, calledInChat, compacted atomic.Bool
}

const scriptedWords = "Finished the greeting."

func (m *scriptedModel) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	var call struct{ Tools []struct{} }
	_ = json.Unmarshal(body, &call)
	w.Header().Set("Content-Type", "text/event-stream")
	if strings.HasSuffix(r.URL.Path, "/responses") {
		m.respond(w, body, len(call.Tools) > 0)
	} else {
		m.chat(w, body, len(call.Tools) > 0)
	}
}

// respond answers a task with the next of its tool calls, and when none is left, with words.
func (m *scriptedModel) respond(w io.Writer, body []byte, hasTools bool) {
	if bytes.Contains(body, []byte(`"input_image"`)) {
		m.sawImage.Store(true)
	}
	event := func(kind, fields string) {
		_, _ = fmt.Fprintf(w, "event: response.%s\ndata: {\"type\":\"response.%[1]s\",%s}\n\n", kind, fields)
	}
	event("created", `"response":{"id":"resp_1","created_at":1,"model":"gpt-5"}`)
	if done := bytes.Count(body, []byte(`"function_call_output"`)); hasTools && done < len(m.calls) {
		item := fmt.Sprintf(`"output_index":0,"item":{"type":"function_call","id":"fc_%d","call_id":"call_%[1]d","name":%q,`, done, m.calls[done][0])
		event("output_item.added", item+`"arguments":""}`)
		event("output_item.done", item+fmt.Sprintf(`"arguments":%q,"status":"completed"}`, m.calls[done][1]))
	} else {
		const item = `"output_index":0,"item":{"type":"message","id":"msg_1"}`
		event("output_item.added", item)
		event("output_text.delta", `"item_id":"msg_1","output_index":0,"delta":"`+scriptedWords+`"`)
		event("output_item.done", item)
	}
	event("completed", `"response":{"usage":{"input_tokens":10,"output_tokens":3}}`)
}

// chat answers its first task with a tool call that reports 30,000 tokens, and all else with words.
func (m *scriptedModel) chat(w io.Writer, body []byte, hasTools bool) {
	if !hasTools && m.calledInChat.Load() && bytes.Contains(body, []byte("greeting.txt")) {
		m.compacted.Store(true) // only a request for a summary has the conversation and no tools
	}
	delta, finish, tokens := `{"content":"`+scriptedWords+`"}`, "stop", 10
	if hasTools && !m.calledInChat.Swap(true) {
		delta = fmt.Sprintf(`{"tool_calls":[{"index":0,"id":"call0","type":"function","function":{"name":%q,"arguments":%q}}]}`, m.calls[0][0], m.calls[0][1])
		finish, tokens = "tool_calls", 30_000
	}
	_, _ = fmt.Fprintf(w, "data: {\"choices\":[{\"delta\":%s}]}\n\ndata: {\"choices\":[{\"delta\":{},\"finish_reason\":%q}],\"usage\":{\"prompt_tokens\":%d,\"completion_tokens\":3}}\n\ndata: [DONE]\n\n", delta, finish, tokens)
}
