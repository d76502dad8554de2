//go:build linux

package agent

import (
	"errors"
	"os"
	"strings"
	"syscall"
	"testing"
)

func TestConfigFitsTheRoutesModel(t *testing.T) {
	for _, c := range []struct{ api, model, want string }{
		{"openai", "gpt-5", `"@ai-sdk/openai" "context":400000,"input":272000 ["text","image"] "reasoning":true`},
		{"openai", "o3", `"@ai-sdk/openai" "context":200000`},
		{"openai", "gpt-4o", `"@ai-sdk/openai-compatible" "output":16384 ["text","image"]`},
		{"openai", "openai/gpt-5", `"@ai-sdk/openai-compatible" ["text","image"]`},
		{"openai", "gpt-oss-120b", `"@ai-sdk/openai-compatible" "context":128000 "input":["text"] "attachment":false`},
		{"anthropic", "claude-haiku-4-5", `"@ai-sdk/anthropic" "context":200000 ["text","image","pdf"]`},
	} {
		got := Config(c.api, c.model, nil)
		for want := range strings.FieldsSeq(c.want) {
			if !strings.Contains(got, want) {
				t.Errorf("%s is not in %s", want, got)
			}
		}
	}
}

func TestConfigLeavesWhatAFileSaysAboutTheModel(t *testing.T) {
	dir := t.TempDir()
	const own = "\ufeff" + `{"provider": {"postern": {"options": {"timeout": 5}, "models": {
		"other": {"reasoning": true}, "m": {"limit": {"context": 32768, "output": 4096}, /* it sees */ "modalities": {"input": ["image"]},}}}}} // end`
	if err := errors.Join(os.WriteFile(dir+"/own", []byte(own), 0o600), os.WriteFile(dir+"/deep", []byte(strings.Repeat("[", 1<<20)), 0o600), syscall.Mkfifo(dir+"/fifo", 0o600)); err != nil {
		t.Fatal(err)
	}
	got := Config("openai", "m", []string{dir + "/own", dir + "/deep", dir + "/fifo", dir + "/missing", dir})
	if !strings.Contains(got, `"m":{"attachment":false,"reasoning":false}`) {
		t.Errorf("got %s", got)
	}
}
