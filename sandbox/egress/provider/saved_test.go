package provider

import (
	"maps"
	"strings"
	"testing"
)

func TestEnvFromAPageOrFromWindows(t *testing.T) {
	for _, file := range []string{
		"export\u00a0K\u00a0=\u00a0v\u00a0# note", "K=\"v\"\u00a0# note", "K=v\x1a", `declare -x K="v"`, "# caf\xe9\r\nK=v", "\xfe\xff\x00K\x00=\x00v", "K\x00=\x00v\x00",
	} {
		if got, err := ParseEnv([]byte(file)); err != nil || !maps.Equal(got, map[string]string{"K": "v"}) {
			t.Errorf("%q: got %q, %v", file, got, err)
		}
	}
	for line, want := range map[string]string{
		"K=„v“": "typographic quotes", "K=”v”": "typographic quotes", "K=«v»": "typographic quotes", `K="v”`: "typographic",
		"K=v\u200b": "invisible character", "\u200bK=v": "U+200B", "K\x00=\x00v\x00": "mixes encodings", "ï»¿K=v": "conversion", "```env": "Markdown fence",
		`$env:K = "v"`: "PowerShell", "set K=v": "cmd", "Export K=v": "lower case", `{"K": "v=="}`: "JSON", "K: v==": "YAML", "[default]": "section", "// note": "starts with #",
	} {
		if _, err := ParseEnv([]byte("A=1\n" + line)); err == nil || !strings.HasPrefix(err.Error(), "line 2: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}
