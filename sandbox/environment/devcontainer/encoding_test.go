package devcontainer

import (
	"reflect"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/internal/fault"
)

func TestFilesFromAPageOrFromWindows(t *testing.T) {
	const clean = `{"name": "Café", "onCreateCommand": "a\tb", "forwardPorts": [80], "portsAttributes": {"80": {"label": "Web app"}}}`
	for _, change := range [][2]string{{" ", "\u00a0"}, {`\t`, "\t"}, {"é", "\xe9"}, {"}}}", "},},}\x1a"}, {"Web app", ` Web\napp `}} {
		if got := parse(t, strings.ReplaceAll(clean, change[0], change[1])); !reflect.DeepEqual(got, parse(t, clean)) {
			t.Errorf("with %q: got %+v", change[1], got)
		}
	}
	for line, want := range map[string]string{
		`“image”: “a”`: "typographic quotes", `"image": "a”`: "typographic quotes", "\u200b\"image\": 1": "U+200B", "\"\x00i\x00": "mixes encodings",
		"```": "Markdown fence", "# note": "starts with //", `"image": 'a'`: "quote", `"image": "C:\dev"`: `write \ as \\`,
	} {
		_, err := Parse([]byte("{\n"+line+"\n}"), variables)
		_, ideErr := ParseIDE([]byte("{\n"+line+"\n}"), variables)
		for _, got := range []string{fault.Message(err), fault.Message(ideErr)} {
			if !strings.Contains(got, "line 2: ") || !strings.Contains(got, want) {
				t.Errorf("%q: got %q, want %q", line, got, want)
			}
		}
	}
}
