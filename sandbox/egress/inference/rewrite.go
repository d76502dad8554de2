package inference

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/settings"
)

// rewriteCall sets the model, and has a stream report its usage.
func rewriteCall(from io.Reader, a *access.Access, path string, m *meter) ([]byte, error) {
	payload, err := io.ReadAll(io.LimitReader(from, maxBody+1))
	if len(payload) > maxBody {
		return nil, fault.New(fault.Limit, "the request is larger than %d MiB; send a smaller one", maxBody>>20)
	}
	var call map[string]json.RawMessage
	if err != nil || json.Unmarshal(payload, &call) != nil || call == nil {
		return nil, fault.New(fault.Invalid, "the request's body is not a JSON object; send one, uncompressed")
	}
	var chosen string
	_ = json.Unmarshal(call["model"], &chosen)
	if chosen == "" || !a.Settings.Bool(settings.ClientModel) {
		setModel(call, a.Route.Model)
	}
	if path == "/responses" && string(call["background"]) == "true" && string(call["stream"]) != "true" {
		return nil, fault.New(fault.Invalid, "background responses cannot be fetched later through this gateway; set stream to true, or remove background")
	}
	if string(call["stream"]) == "true" && strings.HasSuffix(path, "/completions") {
		var options map[string]json.RawMessage
		if _ = json.Unmarshal(call["stream_options"], &options); options == nil {
			options = map[string]json.RawMessage{}
		}
		m.hideUsage = string(options["include_usage"]) != "true"
		options["include_usage"] = json.RawMessage("true")
		call["stream_options"], _ = json.Marshal(options)
	}
	var rewritten bytes.Buffer
	encoder := json.NewEncoder(&rewritten)
	encoder.SetEscapeHTML(false)
	err = encoder.Encode(call)
	return rewritten.Bytes(), err
}

// setModel sets the model, and removes every other way in which call could select one.
func setModel(call map[string]json.RawMessage, model string) {
	// A server written in Go reads "Model" too. Routers take a list of models, and Anthropic one of fallbacks.
	maps.DeleteFunc(call, func(name string, _ json.RawMessage) bool {
		return strings.EqualFold(name, "model") || strings.EqualFold(name, "models") || strings.EqualFold(name, "fallbacks")
	})
	call["model"], _ = json.Marshal(model)

	// Anthropic's advisor is a tool that asks a second model.
	var tools []map[string]json.RawMessage
	_ = json.Unmarshal(call["tools"], &tools)
	advised := false
	for _, tool := range tools {
		var kind string
		if _ = json.Unmarshal(tool["type"], &kind); strings.HasPrefix(kind, "advisor") {
			tool["model"], advised = call["model"], true
		}
	}
	if advised {
		call["tools"], _ = json.Marshal(tools)
	}
}
