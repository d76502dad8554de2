package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/sandbox/egress/inference/inferencetest"
)

// vendor stands in for both vendors' APIs. Each answer is the model's name, and
// costs 10 tokens in and 3 out. A stream for the model "slow" waits for resume half way.
func vendor(resume <-chan bool) http.HandlerFunc {
	return inferencetest.Strict(func(w http.ResponseWriter, r *http.Request) {
		var call struct {
			Model   string
			Stream  bool
			Options struct {
				Usage bool `json:"include_usage"`
			} `json:"stream_options"`
		}
		_ = json.NewDecoder(r.Body).Decode(&call)
		w.Header().Set("Content-Type", map[bool]string{false: "application/json", true: "text/event-stream"}[call.Stream])
		send := func(text string) {
			_, _ = fmt.Fprint(w, strings.ReplaceAll(text, "MODEL", call.Model))
			_ = http.NewResponseController(w).Flush()
		}
		event := func(kind, fields string) {
			send("event: " + kind + "\ndata: {\"type\":\"" + kind + "\"" + fields + "}\n\n")
		}
		const usage = `"usage":{"prompt_tokens":10,"completion_tokens":3}`
		switch key := r.Header.Get("X-Api-Key") + strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "); {
		case key != secret:
			w.WriteHeader(http.StatusUnauthorized)
			send(`{"error":{"message":"wrong key ` + key + `"}}`)
		case r.URL.Path == "/base/v1/models":
			send(`{"object":"list","data":[{"id":"listed"}]}`)
		case r.URL.Path == "/base/v1/responses":
			send(`{"object":"response","output":[{"type":"message","content":[{"type":"output_text","text":"MODEL"}]}],"usage":{"input_tokens":10,"output_tokens":3}}`)
		case r.URL.Path == "/base/v1/messages" && !call.Stream:
			send(`{"type":"message","content":[{"type":"text","text":"MODEL"}],"usage":{"input_tokens":4,"cache_read_input_tokens":6,"output_tokens":3}}`)
		case r.URL.Path == "/base/v1/messages":
			event("message_start", `,"message":{"role":"assistant","content":[],"usage":{"input_tokens":10,"output_tokens":1}}`)
			event("content_block_start", `,"index":0,"content_block":{"type":"text","text":""}`)
			event("content_block_delta", `,"index":0,"delta":{"type":"text_delta","text":"MODEL"}`)
			event("content_block_stop", `,"index":0`)
			event("message_delta", `,"delta":{"stop_reason":"end_turn"},"usage":{"output_tokens":3}`)
			event("message_stop", "")
		case !call.Stream:
			send(`{"choices":[{"text":"MODEL","message":{"content":"MODEL"}}],` + usage + `}`)
		default:
			send(`data: {"choices":[{"delta":{"content":"streamed "}}],"usage":null}` + "\n\n")
			if call.Model == "slow" {
				<-resume
			}
			send(`data: {"choices":[{"delta":{"content":"MODEL"}}]}` + "\n\n")
			if call.Options.Usage {
				send(`data: {"choices":[],` + usage + "}\n\n")
			} else if call.Model == "mistral-small" { // which reports it unasked
				send(`data: {"choices":[{"delta":{},"finish_reason":"stop"}],` + usage + "}\n\n")
			}
			send("data: [DONE]\n\n")
		}
	})
}

func TestProviderInferenceFitsCallsToTheRoutesModel(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, "127.0.0.1", vendor(nil))
	g := rig.StartWithRepo(t, "--upstream-ca", up.CAFile)
	g.Feed("OPENAI_API_KEY="+secret, "alice", "provider create --type openai --endpoint https://127.0.0.1:"+up.TLSPort+"/base/v1").OK()
	const ask = `curl -si https://inference.local/v1/chat/completions -d '{"stream":true,"max_tokens":9}' | tr -d '\r' | grep -io 'postern-adjusted.*\|prompt_tokens\|DONE'`
	for model, adjusted := range map[string]string{"gpt-5": "max_completion_tokens, max_tokens", "mistral-small": "stream_options"} {
		g.Run("alice", "inference set --provider openai --model "+model).OK()
		g.Run("alice+api", ask).Prints("postern-adjusted: " + adjusted + map[string]string{"mistral-small": "\nprompt_tokens"}[model] + "\nDONE")
	}
	g.Run("alice+api", "curl -so /dev/null -w %{http_code} -H 'Connection: Upgrade' -H 'Upgrade: websocket' http://inference.local/v1/responses").Prints("426")
	rig.Eventually(t, "both streams are counted once", func() bool {
		return strings.Contains(fmt.Sprint(rig.JSON[[]map[string]any](g, "alice", "inference usage")), "input_tokens:20 output_tokens:6 repo:api requests:2")
	})
}

func TestClientVendorSDKs(t *testing.T) {
	t.Parallel()
	resume := make(chan bool)
	defer close(resume)
	up := rig.NewUpstream(t, "127.0.0.1", vendor(resume))
	g := rig.StartWithRepo(t, "--egress", "enforce", "--upstream-ca", up.CAFile)
	g.AddUser("bob")
	sdk := exec.Command("tar", "-c", "-C", "testdata/sdk", "--exclude=*.map", "--exclude=*.*ts", "ask.js", "package.json", "node_modules")
	g.Feed(rig.Run(t, sdk).Stdout, "bob+api", "tar -x && test -d node_modules/openai || echo run make test-slow, which installs the clients").Prints("")
	const ask = `curl -sN http://inference.local/v1/chat/completions -d `
	g.Run("bob+api", ask+"{} -o /tmp/answer -w '%{http_code} '; grep -o 'inference set' /tmp/answer").Prints("503 inference set")

	endpoint := " --endpoint https://127.0.0.1:" + up.TLSPort + "/base"
	g.Feed("OPENAI_API_KEY=sk-not-yet-right", "alice", "provider create --type openai"+endpoint+"/v1").OK()
	g.Feed("ANTHROPIC_API_KEY="+secret, "alice", "provider create --type anthropic"+endpoint).OK()
	g.Run("bob", "inference set --provider openai --model theirs").Fails(1, "only an admin")
	g.Run("alice", "inference set --provider openai --model theirs").OK()
	g.Run("bob+api", ask+"{}").Prints(`{"error":{"message":"wrong key redacted"}}`)
	g.Feed("OPENAI_API_KEY="+secret, "alice", "provider update openai").OK()
	for _, base := range []string{"http://inference.local", "https://inference.local"} {
		g.Run("bob+api", "node ask.js openai "+base).Prints("theirs\nstreamed theirs\ntheirs\ntheirs\nlisted\n404 true")
	}
	g.Run("bob+api", ask+`'{"Model": "mine"}' | grep -c mine; echo $POSTERN_INFERENCE_MODEL`).Prints("0\ntheirs")

	g.Run("bob", "settings set inference_client_model true --workspace api").Fails(1, "only an admin")
	g.Run("alice", "settings set inference_client_model true --global").OK()
	slow := g.Open("bob+api", ask+`'{"model": "slow", "stream": true, "stream_options": {"include_usage": true}}'`).Expect("streamed ")
	resume <- true
	slow.Expect("prompt_tokens").Wait().OK()

	g.Run("alice", "inference set --provider anthropic --model theirs").Prints("inference.local serves theirs from anthropic, through the anthropic API (version 2).")
	g.Run("bob+api", "node ask.js anthropic https://inference.local").Prints("mine\nmine")
	// 15 requests, of which the wrong key and the two lists cost nothing.
	rig.Eventually(t, "all usage is counted", func() bool {
		return fmt.Sprint(rig.JSON[[]map[string]any](g, "bob", "inference usage")) == fmt.Sprintf(
			"[map[branch:main input_tokens:120 output_tokens:36 repo:api requests:15 user:bob workspace:%s]]", g.Workspaces("bob")[0].ID)
	})
	if up.Saw("unused") {
		t.Errorf("the client's own key was passed on:\n%s", &up.Requests)
	}

	g.Run("alice", "inference unset").OK()
	g.Run("bob+api", ask+"{} -o /dev/null -w '%{http_code}'; rm -r node_modules").Prints("503")
	g.Run("alice", "workspace start api").OK()
	assertNowhere(t, g, "bob+api", "")
}
