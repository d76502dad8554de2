package inference

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/postern-ssh/postern/internal/quota"
)

func allocated(run func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	run()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

// fill repeats item up to 1 MiB.
func fill(item string) string { return strings.Repeat(item, 1<<20/len(item)) }

func TestARequestCostsASmallMultipleOfItsSize(t *testing.T) {
	var keys strings.Builder
	for i := 0; keys.Len() < 1<<20; i++ {
		keys.WriteString(`"` + strconv.Itoa(i) + `":0,`)
	}
	for shape, sent := range map[string]string{
		"text":           `{"input":"` + fill(`\n`) + `"}`,
		"tools":          `{"tools":[` + fill("{},") + `{}]}`,
		"typed tools":    `{"tools":[` + fill(`{"type":"\u0061"},`) + `{"type":"advisor"}]}`,
		"a large tool":   `{"tools":[{` + keys.String() + `"type":"advisor"}]}`,
		"keys":           `{` + keys.String() + `"a":0}`,
		"duplicates":     `{` + fill(`"model":0,"a":0,`) + `"a":0}`,
		"escaped keys":   `{` + fill(`"m\u006fdel":0,`) + `"a":0}`,
		"a long key":     `{"` + fill(`\u006f`) + `":0}`,
		"stream options": `{"stream":true,"stream_options":{` + keys.String() + `"a":0}}`,
		"nesting":        `{"tools":[` + fill(strings.Repeat("[", 9000)+strings.Repeat("]", 9000)+",") + `0]}`,
	} {
		for _, length := range []int64{int64(len(sent)), -1} {
			cost := allocated(func() {
				body, readErr := readBody(strings.NewReader(sent), length)
				r, err := rewrite(body, routed, "/chat/completions")
				if err := errors.Join(readErr, err); err != nil {
					t.Fatalf("%s: %v", shape, err)
				}
				r.encode()
			})
			// A body of unknown length is collected in pieces, and then joined. Under the race detector that takes one more copy.
			factor := map[bool]float64{false: 3.5, true: 7}[length < 0]
			if float64(cost) > factor*float64(len(sent)) {
				t.Errorf("%s: %d bytes cost %d", shape, len(sent), cost)
			}
		}
	}
}

func TestAReplyOfAnySizeIsMeteredInFixedMemory(t *testing.T) {
	const usage = `"usage":{"prompt_tokens":7}}`
	for shape, answer := range map[string]string{
		"choices":     `{"choices":[` + fill("{},") + `{}],` + usage,
		"iterations":  `{"message":{"usage":{"iterations":[` + fill("{},") + `{}]}},` + usage,
		"many usages": `{` + fill(`"usage":{"iterations":[{},{}]},`) + usage,
		"nesting":     `{"a":` + fill("[") + fill("]") + `,` + usage,
		"text":        `{"a":"` + fill("a") + `",` + usage,
	} {
		for kind, prefix := range map[string]string{"application/json": "", "text/event-stream": "data: "} {
			m := &meter{hideUsage: true}
			response := &http.Response{Header: http.Header{"Content-Type": {kind}}, Body: io.NopCloser(strings.NewReader(prefix + answer))}
			m.attach(response)
			var passed int64
			cost := allocated(func() { passed, _ = io.Copy(io.Discard, response.Body) })
			// The race detector empties pools, so encoding/json's scanner is made anew for some usage objects.
			if limit := 256<<10 + 128*strings.Count(answer, `"usage"`); cost > limit || m.input != 7 || int(passed) != len(prefix+answer) {
				t.Errorf("%s as %s costs %d bytes, counts %d tokens and passes %d bytes", shape, kind, cost, m.input, passed)
			}
		}
	}
}

func TestBodiesAreLimitedForEachSideAndUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var bodies quota.Table
		// begin starts an upload of unknown length, which counts as the largest until it ends.
		begin := func(user, workspace string) (call *Call, result chan error) {
			a := *routed
			a.Owner, a.Scope.Workspace = user, workspace
			body, upload := io.Pipe()
			call = &Call{service: NewService(nil, &bodies), access: &a, request: httptest.NewRequest(http.MethodPost, "/", body)}
			result = make(chan error, 1)
			go func() { result <- call.read(t.Context(), http.NewResponseController(httptest.NewRecorder())) }()
			t.Cleanup(func() { _ = upload.Close() })
			synctest.Wait()
			return call, result
		}
		admitted := func(user, workspace string) bool { call, _ := begin(user, workspace); return call.share != nil }

		begin("alice", "one")
		second, _ := begin("alice", "one")
		if second.share != nil || !admitted("alice", "two") || !admitted("alice", "three") {
			t.Fatal("a side's limit does not hold, or holds up another side")
		}
		_, result := begin("alice", "four")
		if !admitted("bob", "five") {
			t.Fatal("one user holds up another")
		}
		refusal, answer := <-result, httptest.NewRecorder()
		if WriteError(answer, refusal, 0, ""); answer.Code != http.StatusTooManyRequests {
			t.Fatalf("over the user's limit, a call gets %v", refusal)
		}
	})
}
