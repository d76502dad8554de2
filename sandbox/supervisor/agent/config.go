//go:build linux

package agent

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"regexp"
	"strings"
	"syscall"

	"github.com/tailscale/hujson"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	providerID = "postern"
	// These bound a configuration file that is read. hujson recurses without a limit of its own.
	maxConfig, maxBrackets = 256 << 10, 8192
)

// modelEntry describes a model to opencode, whose own catalog covers only the providers that it knows.
// Without a limit it does not compact ahead of time, and without modalities it drops images.
type modelEntry struct {
	Limit      *limit      `json:"limit,omitempty"`
	Modalities *modalities `json:"modalities,omitempty"`
	Attachment *bool       `json:"attachment,omitempty"`
	Reasoning  *bool       `json:"reasoning,omitempty"`
}

type limit struct {
	Context int `json:"context"`
	Input   int `json:"input,omitempty"`
	Output  int `json:"output"`
}

type modalities struct {
	Input  []string `json:"input"`
	Output []string `json:"output"`
}

// family is a group of models, with the least that each of them can do. The first match applies.
type family struct {
	name      *regexp.Regexp
	limit     limit
	input     string
	reasoning bool
	// responses is for OpenAI's reasoning models. Its chat completions refuse
	// max_tokens for them, do not keep their reasoning between turns, and lack some of them.
	responses bool
}

var families = []family{
	{regexp.MustCompile(`^gpt-5.*-(chat|spark)`), limit{128_000, 0, 16_384}, "text image", false, true},
	{regexp.MustCompile(`^gpt-([5-9]|daybreak)`), limit{400_000, 272_000, 128_000}, "text image", true, true},
	{regexp.MustCompile(`^o3-mini`), limit{200_000, 0, 100_000}, "text", true, true},
	{regexp.MustCompile(`^(o[134](-|$)|codex-mini)`), limit{200_000, 0, 100_000}, "text image", true, true},
	{regexp.MustCompile(`\bgpt-([5-9]|4\.1)`), limit{400_000, 272_000, 32_000}, "text image", false, false},
	{regexp.MustCompile(`\bgpt-4(o|-turbo)`), limit{128_000, 0, 16_384}, "text image", false, false},
	{regexp.MustCompile(`\bclaude-3`), limit{200_000, 0, 8192}, "text image", false, false},
	{regexp.MustCompile(`\bclaude-`), limit{200_000, 0, 32_000}, "text image pdf", true, false},
	{regexp.MustCompile(`\b(gemini|vl|vision|multimodal|pixtral|llama-4)\b`), limit{128_000, 0, 32_000}, "text image", false, false},
	// An image would make a model that takes only text refuse the rest of the conversation.
	{regexp.MustCompile(``), limit{128_000, 0, 32_000}, "text", false, false},
}

func familyOf(model string) (f family) {
	for _, f = range families {
		if f.name.MatchString(strings.ToLower(model)) {
			break
		}
	}
	return f
}

// ConfigFiles lists the files that opencode reads on the agent side, with the operator's at shared.
func ConfigFiles(shared string) []string {
	files := []string{shared}
	for _, dir := range []string{protocol.Home(protocol.AgentUser) + "/.config/opencode", protocol.CheckoutDir, protocol.CheckoutDir + "/.opencode"} {
		files = append(files, dir+"/opencode.json", dir+"/opencode.jsonc")
	}
	return files
}

// Config returns the inline configuration for an inference route. opencode merges it, key by key, over
// every file that it reads, so no file has to be touched. It leaves out what one of files says about the model.
func Config(api, model string, files []string) string {
	f := familyOf(model)
	entry := modelEntry{&f.limit, &modalities{strings.Fields(f.input), []string{"text"}}, new(f.input != "text"), &f.reasoning}
	for _, file := range files {
		own := readEntry(file, model)
		entry = modelEntry{unless(own.Limit, entry.Limit), unless(own.Modalities, entry.Modalities), unless(own.Attachment, entry.Attachment), unless(own.Reasoning, entry.Reasoning)}
	}
	sdk := "@ai-sdk/openai-compatible" // all three are built into opencode
	if api == "anthropic" {
		sdk = "@ai-sdk/anthropic"
	} else if f.responses {
		sdk = "@ai-sdk/openai"
	}
	options := map[string]string{"baseURL": "http://" + protocol.InferenceHost + "/v1", "apiKey": "unused"}
	text, _ := json.Marshal(config{providerID + "/" + model, map[string]provider{providerID: {"Postern", sdk, options, map[string]modelEntry{model: entry}}}})
	return string(text)
}

type config struct {
	Model    string              `json:"model"`
	Provider map[string]provider `json:"provider"`
}

type provider struct {
	Name    string                `json:"name"`
	NPM     string                `json:"npm"`
	Options map[string]string     `json:"options"`
	Models  map[string]modelEntry `json:"models"`
}

func unless[T any](own, ours *T) *T {
	if own != nil {
		return nil
	}
	return ours
}

// readEntry is empty for a file that it cannot read, which opencode reports itself. The agent may have made the file a FIFO.
func readEntry(path, model string) modelEntry {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if err != nil {
		return modelEntry{}
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return modelEntry{}
	}
	text, _ := io.ReadAll(io.LimitReader(file, maxConfig))
	text = append(bytes.TrimPrefix(text, []byte("\ufeff")), '\n')
	var own config
	if bytes.Count(text, []byte("["))+bytes.Count(text, []byte("{")) <= maxBrackets {
		text, _ = hujson.Standardize(text)
		_ = json.Unmarshal(text, &own) // what has another type is skipped
	}
	return own.Provider[providerID].Models[model]
}
