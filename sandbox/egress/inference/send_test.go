package inference

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/postern-ssh/postern/internal/quota"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/inference/inferencetest"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/store"
)

// echoVendor answers a call that it accepts with that call.
type echoVendor struct {
	service *Service
	access  access.Access
	handler http.Handler
	calls   int
}

func newEchoVendor(model string) *echoVendor {
	return &echoVendor{
		service: NewService(nil, new(quota.Table)),
		access:  access.Access{Owner: "alice", Route: store.Route{Model: model}},
		handler: inferencetest.Strict(func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }),
	}
}

func (v *echoVendor) RoundTrip(r *http.Request) (*http.Response, error) {
	defer r.Body.Close()
	v.calls++
	answer := httptest.NewRecorder()
	v.handler.ServeHTTP(answer, r)
	return answer.Result(), nil
}

func (v *echoVendor) ask(t *testing.T, path, sent string) (answer, adjusted string) {
	t.Helper()
	request := httptest.NewRequest(http.MethodPost, path, strings.NewReader(sent))
	c := &Call{Vendor: &provider.Provider{Endpoints: make([]provider.Endpoint, 1)}, service: v.service, access: &v.access, request: request, path: path, transport: v}
	if err := c.read(t.Context(), http.NewResponseController(httptest.NewRecorder())); err != nil {
		t.Fatal(err)
	}
	response, err := c.RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return strings.Replace(string(text), `"model":"`+v.access.Route.Model+`",`, "", 1), response.Header.Get(adjustedHeader)
}

func TestSettingsThatTheRoutesModelRefusesAreAdjusted(t *testing.T) {
	const chat = "/chat/completions"
	for _, c := range []struct{ model, path, sent, want string }{
		{"gpt-5", chat, `{"max_tokens":32000,"temperature":0.2,"top_p":0.9}`, `{"max_completion_tokens":32000}`},
		{"gpt-5", chat, `{"reasoning_effort":"none","thinking":{"type":"enabled"}}`, `{"reasoning_effort":"minimal"}`},
		{"gpt-5", "/responses", `{"reasoning":{"effort":"xhigh","summary":"auto"}}`, `{"reasoning":{"summary":"auto","effort":"high"}}`},
		{"gpt-4o", chat, `{"max_completion_tokens":32000,"temperature":0.2,"reasoning_effort":"low"}`, `{"max_completion_tokens":16384,"temperature":0.2}`},
		{"gpt-4o", "/responses", `{"stream":true,"reasoning":{"effort":"low","summary":"auto"},"include":["reasoning.encrypted_content"],"text":{"verbosity":"low","format":{}}}`,
			`{"stream":true,"text":{"format":{}}}`},
		{"claude-haiku-4-5", "/messages", `{"max_tokens":128000,"thinking":{"type":"adaptive"},"output_config":{"effort":"high"},"context_management":{"edits":[{"type":"clear_thinking_20251015"}]}}`,
			`{"max_tokens":64000}`},
		{"claude-haiku-4-5", "/messages", `{"max_tokens":128000,"thinking":{"type":"enabled","budget_tokens":127999}}`, `{"max_tokens":64000,"thinking":{"type":"enabled","budget_tokens":32000}}`},
		{"claude-haiku-4-5", "/messages", `{"max_tokens":9,"temperature":1,"top_p":1}`, `{"max_tokens":9,"top_p":1}`},
		{"claude-opus-4-7", "/messages", `{"max_tokens":9000,"temperature":0,"thinking":{"type":"enabled","budget_tokens":2000},"output_config":{"effort":"low"}}`,
			`{"max_tokens":9000,"thinking":{"type":"adaptive"},"output_config":{"effort":"low"}}`},
		{"older-server", "/messages", `{"max_tokens":9,"thinking":{"type":"adaptive"}}`, `{"max_tokens":9}`},
		{"mistral-small", chat, `{"stream":true}`, `{"stream":true}`},
		{"mistral-small", chat, `{"stream":true,"stream_options":{"include_usage":true},"max_completion_tokens":9,"reasoning_effort":"low"}`, `{"stream":true,"max_tokens":9}`},
		// An option that is refused does not end the metering.
		{"gpt-5", chat, `{"stream":true,"stream_options":{"other":true}}`, `{"stream":true,"stream_options":{"include_usage":true}}`},
	} {
		v := newEchoVendor(c.model)
		got, adjusted := v.ask(t, c.path, c.sent)
		if got != c.want || adjusted == "" {
			t.Errorf("%s got %s as %s, with the changes %q", c.model, c.sent, got, adjusted)
		}
		v.calls = 0
		if again, _ := v.ask(t, c.path, c.sent); again != got || v.calls != 1 {
			t.Errorf("%s got %s again as %s, in %d calls", c.model, c.sent, again, v.calls)
		}
	}
}

func TestOtherRefusalsReachTheClient(t *testing.T) {
	v := newEchoVendor("gpt-5")
	if got, adjusted := v.ask(t, "/responses", `{"temperature":7}`); !strings.Contains(got, "above maximum") || adjusted != "" || v.calls != 1 {
		t.Errorf("got %s in %d calls", got, v.calls)
	}

	// A client that chooses its model chooses its settings too. The gate takes back only what it added.
	v = newEchoVendor("other")
	v.access.Settings = settings.Values{Global: store.Settings{Values: map[string]string{settings.ClientModel.Name: "true"}}}
	if got, _ := v.ask(t, "/chat/completions", `{"model":"gpt-5","max_tokens":9}`); !strings.Contains(got, "Unsupported parameter") {
		t.Errorf("got %s", got)
	}
	const stream = `{"model":"mistral-small","stream":true}`
	if got, adjusted := v.ask(t, "/chat/completions", stream); got != stream || adjusted != "stream_options" {
		t.Errorf("got %s, with the changes %q", got, adjusted)
	}
}

func TestARefusalThatOnlyQuotesStreamOptionsLeavesThem(t *testing.T) {
	v := newEchoVendor("m")
	v.handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if strings.Contains(string(body), "verbosity") {
			w.WriteHeader(http.StatusBadRequest)
			body = []byte("Unsupported value 'stream_options' for verbosity")
		}
		_, _ = w.Write(body)
	})
	if got, _ := v.ask(t, "/completions", `{"stream":true,"verbosity":"stream_options"}`); got != `{"stream":true,"stream_options":`+onlyUsage+`}` {
		t.Errorf("got %s", got)
	}
}

func TestAttemptsEndAndFreeTheBody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := newEchoVendor("m")
		v.handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, "max_tokens and max_completion_tokens are unsupported", http.StatusBadRequest)
		})
		got, _ := v.ask(t, "/completions", `{"max_tokens":9}`)
		synctest.Wait()
		if free := v.service.bodies.TryTake(1, quota.Limit{Holder: "alice", Max: 1}) != nil; !strings.Contains(got, "unsupported") || v.calls != maxAttempts || !free {
			t.Errorf("got %q in %d calls; the body is freed: %t", got, v.calls, free)
		}
	})
}
