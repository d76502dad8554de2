// Package inferencetest makes a mock vendor refuse the settings that real models refuse, in the vendors' words.
package inferencetest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
)

type call struct {
	Model               string
	Stream              bool
	StreamOptions       map[string]bool `json:"stream_options"`
	MaxTokens           int             `json:"max_tokens"`
	MaxCompletionTokens int             `json:"max_completion_tokens"`
	Temperature         *float64
	TopP                *float64 `json:"top_p"`
	ReasoningEffort     string   `json:"reasoning_effort"`
	Reasoning           struct{ Effort, Summary string }
	Include             []string
	Text                struct{ Verbosity string }
	OutputConfig        struct{ Effort string }                 `json:"output_config"`
	ContextManagement   struct{ Edits []struct{ Type string } } `json:"context_management"`
	Thinking            struct {
		Type   string
		Budget int `json:"budget_tokens"`
	}
}

// Strict answers a call that its model would refuse, and passes all others to next. It knows gpt-5, gpt-4o,
// claude-haiku-4-5, claude-opus-4-7, mistral-small as Azure serves it, and older-server, which
// has Anthropic's API from before adaptive thinking. Other models get only their API's checks.
func Strict(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		var c call
		status, param, message := http.StatusBadRequest, "", ""
		switch err := json.Unmarshal(body, &c); {
		case r.Method != http.MethodPost:
		case err != nil:
			message = "We could not parse the JSON body of your request."
		case strings.HasSuffix(r.URL.Path, "/messages"):
			message = c.anthropic()
		case c.Model == "mistral-small":
			status, message = http.StatusUnprocessableEntity, c.mistral()
		default:
			param, message = c.openAI(strings.HasSuffix(r.URL.Path, "/responses"))
		}
		if message == "" {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_, _ = fmt.Fprintf(w, `{"error":{"message":%q,"type":"invalid_request_error","param":%q}}`, message, param)
	}
}

func (c call) openAI(responses bool) (param, message string) {
	unsupported := func(name string) (string, string) {
		return name, "Unsupported parameter: '" + name + "' is not supported with this model."
	}
	for option := range c.StreamOptions {
		if option != "include_obfuscation" && (option != "include_usage" || responses) {
			return "stream_options." + option, "Unknown parameter: 'stream_options." + option + "'."
		}
	}
	gpt5, gpt4o, effort := c.Model == "gpt-5", c.Model == "gpt-4o", c.ReasoningEffort+c.Reasoning.Effort
	switch {
	case c.StreamOptions != nil && !c.Stream:
		return "stream_options", "The 'stream_options' parameter is only allowed when 'stream' is enabled."
	case c.Temperature != nil && *c.Temperature > 2:
		return "temperature", "Invalid 'temperature': decimal above maximum value. Expected a value <= 2."
	case c.Thinking.Type != "":
		return "thinking", "Unknown parameter: 'thinking'."
	case responses && c.MaxTokens > 0:
		return "max_tokens", "Unknown parameter: 'max_tokens'."
	case gpt5 && c.MaxTokens > 0:
		return "max_tokens", "Unsupported parameter: 'max_tokens' is not supported with this model. Use 'max_completion_tokens' instead."
	case gpt5 && c.Temperature != nil && *c.Temperature != 1:
		return "temperature", fmt.Sprintf("Unsupported value: 'temperature' does not support %v with this model. Only the default (1) value is supported.", *c.Temperature)
	case gpt5 && c.TopP != nil:
		return unsupported("top_p")
	case gpt5 && !slices.Contains([]string{"", "minimal", "low", "medium", "high"}, effort):
		return map[bool]string{false: "reasoning_effort", true: "reasoning.effort"}[responses],
			"Unsupported value: '" + effort + "' is not supported with the 'gpt-5' model. Supported values are: 'minimal', 'low', 'medium', and 'high'."
	case gpt4o && c.ReasoningEffort != "":
		return "", "Unrecognized request argument supplied: reasoning_effort"
	case gpt4o && c.Reasoning.Effort != "":
		return unsupported("reasoning.effort")
	case gpt4o && c.Reasoning.Summary != "":
		return unsupported("reasoning.summary")
	case gpt4o && slices.Contains(c.Include, "reasoning.encrypted_content"):
		return "include", "Encrypted content is not supported with this model."
	case gpt4o && c.Text.Verbosity != "" && c.Text.Verbosity != "medium":
		return "text.verbosity", "Unsupported value: '" + c.Text.Verbosity + "' is not supported with the 'gpt-4o' model. Supported values are: 'medium'."
	case gpt4o && c.MaxTokens+c.MaxCompletionTokens > 16384:
		return "max_tokens", fmt.Sprintf("max_tokens is too large: %d. This model supports at most 16384 completion tokens, whereas you provided %[1]d.", c.MaxTokens+c.MaxCompletionTokens)
	}
	return "", ""
}

func (c call) anthropic() string {
	haiku, opus := c.Model == "claude-haiku-4-5", c.Model == "claude-opus-4-7"
	switch {
	case c.MaxTokens == 0:
		return "max_tokens: Field required"
	case c.StreamOptions != nil:
		return "stream_options: Extra inputs are not permitted"
	case c.Thinking.Type == "adaptive" && c.Thinking.Budget > 0:
		return "thinking.adaptive.budget_tokens: Extra inputs are not permitted"
	case c.Thinking.Budget >= c.MaxTokens:
		return "`max_tokens` must be greater than `thinking.budget_tokens`."
	case c.Thinking.Type == "" && len(c.ContextManagement.Edits) > 0 && strings.HasPrefix(c.ContextManagement.Edits[0].Type, "clear_thinking"):
		return "`clear_thinking_20251015` strategy requires `thinking` to be enabled or adaptive"
	case c.Model == "older-server" && c.Thinking.Type == "adaptive":
		return "thinking: Input tag 'adaptive' found using 'type' does not match any of the expected tags: 'disabled', 'enabled'"
	case haiku && c.MaxTokens > 64000:
		return fmt.Sprintf("max_tokens: %d > 64000, which is the maximum allowed number of output tokens for claude-haiku-4-5-20251001", c.MaxTokens)
	case haiku && c.Thinking.Type == "adaptive":
		return "adaptive thinking is not supported on this model"
	case haiku && c.OutputConfig.Effort != "":
		return "This model does not support the effort parameter."
	case haiku && c.Temperature != nil && c.TopP != nil:
		return "`temperature` and `top_p` cannot both be specified for this model. Please use only one."
	case opus && c.Thinking.Type == "enabled":
		return `"thinking.type.enabled" is not supported for this model. Use "thinking.type.adaptive" and "output_config.effort" to control thinking behavior.`
	case opus && c.Temperature != nil && *c.Temperature != 1:
		return "`temperature` is deprecated for this model."
	}
	return ""
}

func (c call) mistral() string {
	const forbidden = `{"detail":[{"type":"extra_forbidden","loc":["body",%q],"msg":"Extra inputs are not permitted"}]}`
	switch {
	case c.StreamOptions != nil:
		return fmt.Sprintf(forbidden, "stream_options")
	case c.MaxCompletionTokens > 0:
		return fmt.Sprintf(forbidden, "max_completion_tokens")
	case c.ReasoningEffort != "":
		return fmt.Sprintf(forbidden, "reasoning_effort")
	}
	return ""
}
