package inference

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/store"
)

var routed = &access.Access{Route: store.Route{Model: "ours"}}

// rewriteText returns what the vendor would first get.
func rewriteText(sent, path string) ([]byte, error) {
	r, err := rewrite([]byte(sent), routed, path)
	if err != nil {
		return nil, err
	}
	parts, _ := r.encode()
	return bytes.Join(parts, nil), nil
}

func metered(t *testing.T, m *meter, kind string, answer io.Reader) string {
	response := &http.Response{Header: http.Header{"Content-Type": {kind}}, Body: io.NopCloser(answer)}
	m.attach(response)
	got, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(got)
}

// However an answer is cut, it counts the same, and loses nothing but the line that is hidden.
func FuzzMeter(f *testing.F) {
	f.Add(`data: {"choices":[{}],"usage":null}`+"\r\n\r\n"+`data:{"choices":[],"usage":{"prompt_tokens":7}}`+"\n\ndata: [DONE]", true, true, uint8(4))
	f.Add("{\n\"usage\": {\"input_tokens\": 1, \"iterations\": [{\"output_tokens\": 2}]}}", false, true, uint8(0))
	f.Fuzz(func(t *testing.T, answer string, stream, hide bool, size uint8) {
		kind := map[bool]string{false: "application/json", true: "text/event-stream; charset=utf-8"}[stream]
		whole, cut := &meter{hideUsage: hide}, &meter{hideUsage: hide}
		got := metered(t, cut, kind, pieces(answer, size))
		if got != metered(t, whole, kind, strings.NewReader(answer)) || whole.input != cut.input || whole.output != cut.output {
			t.Fatalf("whole it counts %d and %d; cut, %d and %d, and gives %q", whole.input, whole.output, cut.input, cut.output, got)
		}
		for line := range strings.Lines(answer) {
			var passed bool
			if got, passed = strings.CutPrefix(got, line); !passed && (!stream || !hide || !strings.Contains(line, `"usage"`)) {
				t.Fatalf("%q is lost", line)
			}
		}
		if got != "" {
			t.Errorf("%q is added", got)
		}
	})
}

func TestMeterCountsWhatTotalsLeaveOut(t *testing.T) {
	m := new(meter)
	metered(t, m, "application/json", strings.NewReader(`{"usage": {"input_tokens": 10, "output_tokens": 3, "iterations": [
		{"type": "compaction", "input_tokens": 900, "cache_read_input_tokens": 100, "output_tokens": 50}, {"type": "message", "input_tokens": 10, "output_tokens": 3}]}}`))
	if m.input != 1010 || m.output != 53 {
		t.Errorf("got %d and %d", m.input, m.output)
	}
}

func TestMeterTakesUsageOnlyFromWhereVendorsPutIt(t *testing.T) {
	const usage = `"usage":{"input_tokens":7,"details":{"usage":{}}}`
	for answer, want := range map[string]uint64{
		`{"text":"\\\"{[",` + usage + `}`:            7,
		`{"response":{"output":[{}],` + usage + `}}`: 7,
		`{"x_groq":{` + usage + `}}`:                 7,
		`{"content":[{"input":{` + usage + `}}]}`:    0,
		`{"metadata":{` + usage + `}}`:               0,
		`{"usage":null,"other":{"input_tokens":7}}`:  0,
	} {
		m := new(meter)
		if metered(t, m, "application/json", strings.NewReader(answer)); m.input != want {
			t.Errorf("%s counts as %d", answer, m.input)
		}
	}
}

// A call names the route's model, and its messages stay as they are.
func FuzzRewriteCall(f *testing.F) {
	f.Add(`{"model": "a", "MODEL": "b", "modelſ": ["c"], "messages": ["<é>"], "stream": true, "stream_options": 1}`)
	f.Add(`{"fallbacks": [{"model": "a"}], "tools": [null, {"type": "advisor_20260301", "model": "b"}]}`)
	f.Fuzz(func(t *testing.T, sent string) {
		payload, err := rewriteText(sent, "/chat/completions")
		if err != nil {
			return
		}
		var call struct {
			Model             string
			Models, Fallbacks json.RawMessage
		}
		if err := json.Unmarshal(payload, &call); err != nil || call.Model != "ours" || call.Models != nil || call.Fallbacks != nil {
			t.Errorf("%s is sent on as %s: %v", sent, payload, err)
		}
		var before, after map[string]json.RawMessage
		_, _ = json.Unmarshal([]byte(sent), &before), json.Unmarshal(payload, &after)
		if !bytes.Equal(before["messages"], after["messages"]) {
			t.Errorf("the messages %s became %s", before["messages"], after["messages"])
		}
	})
}

func TestCallsFollowTheVendors(t *testing.T) {
	for _, c := range []struct{ path, sent, want string }{
		{"/messages", `{"model":"a","fallbacks":"default"}`, `{"model":"ours"}`},
		{"/messages", `{"tools":[{"name":"x","input_schema":{"model":1}},{"type":"advisor_20260301","model":"b"}]}`,
			`{"model":"ours","tools":[{"name":"x","input_schema":{"model":1}},{"type":"advisor_20260301","model":"ours"}]}`},
		{"/messages", ` { "m\u006fdel" : "a", "a\"" : [ "]" ] , "Tools":[{"TYPE":"\u0061dvisor","type":"x","Model":"b"}], "n":1 } `,
			`{"a\"":[ "]" ],"n":1,"model":"ours","tools":[{"TYPE":"\u0061dvisor","type":"x","model":"ours"}]}`},
		{"/messages", `{"tools":[` + strings.Repeat(`{"type":"advisor"},`, maxAdvisors+1) + `0]}`, "more than 16 advisor tools"},
		{"/completions", `{"Stream":true,"stream_options":{"Include_Usage":false,"x":1}}`, `"stream":true,"stream_options":{"x":1,"include_usage":true}}`},
		{"/responses", "\x1f\x8b\x08\x00", "uncompressed"},
		{"/responses", `{"a":` + strings.Repeat("[", 1<<20), "not a JSON object"},
		{"/responses", `{"background":true,"stream":true}`, `{"model":"ours","stream":true,"background":true}`},
		{"/responses", `{"background":true}`, "cannot be fetched"},
	} {
		payload, err := rewriteText(c.sent, c.path)
		if !strings.Contains(fmt.Sprint(string(payload), err), c.want) {
			t.Errorf("%s is sent on as %s, %v", c.sent, payload, err)
		}
	}
}

func TestMeterIgnoresHowTheStreamIsCut(t *testing.T) {
	const text, usage, done = `data: {"choices":[{}],"usage":null}` + "\r\n\r\n", `data: {"choices":[],"usage":{"prompt_tokens":7,"completion_tokens":2}}` + "\n", "\ndata: [DONE]"
	for hide, want := range map[bool]string{false: text + usage + done, true: text + done} {
		for _, cut := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader, iotest.DataErrReader} {
			m := &meter{hideUsage: hide}
			response := &http.Response{Header: http.Header{"Content-Type": {"text/event-stream"}}, Body: io.NopCloser(cut(strings.NewReader(text + usage + done)))}
			m.attach(response)
			if got, err := io.ReadAll(response.Body); err != nil || string(got) != want || m.input != 7 || m.output != 2 {
				t.Errorf("hiding %v: got %q, %d and %d tokens, %v", hide, got, m.input, m.output, err)
			}
		}
	}
}

// pieces reads text so many bytes at a time.
func pieces(text string, size uint8) io.Reader {
	var readers []io.Reader
	for piece := range slices.Chunk([]byte(text), 1+int(size)) {
		readers = append(readers, bytes.NewReader(piece))
	}
	return io.MultiReader(readers...)
}
