package devcontainer

import (
	"bytes"
	"encoding/json"
	"path"
	"reflect"
	"strings"
	"testing"

	"github.com/tailscale/hujson"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const sampleIDE = `{
  // café
  "vscode": {"extensions": ["b.b"], "settings": {"x": "${devcontainerId}"}, "tasks": [{"command": "${file}"}]},
  "startup": {"openFiles": ["docs\\a.md", "a/../../b"]},
  "portForwarding": {"rules": [{"port": 80, "label": "Web", "public": true}]}
}
`

func FuzzParseIDE(f *testing.F) {
	f.Add([]byte(sampleIDE))
	f.Fuzz(func(t *testing.T, file []byte) {
		ide, err := ParseIDE(file, variables)
		if err != nil {
			if fault.KindOf(err) == fault.Internal || err.Error() != plain.Line(err.Error()) {
				t.Fatalf("not fit for a user: %q", err)
			}
			return
		}
		shown := strings.Join(ide.Notices, "")
		for _, rule := range ide.Ports {
			shown += rule.Label
		}
		if shown != plain.Line(shown) {
			t.Errorf("not fit for a terminal: %q", shown)
		}
		for _, name := range ide.OpenFiles {
			if !strings.HasPrefix(path.Join("/workspace", name), "/workspace/") || path.IsAbs(name) {
				t.Errorf("%q is outside the checkout", name)
			}
		}
		for _, id := range ide.VSCode.Extensions {
			if id[0] == '-' || strings.ContainsAny(id, "/ ") {
				t.Errorf("%q could be an option or a path", id)
			}
		}
		var back protocol.IDE
		stored, err := json.Marshal(ide)
		if err != nil || json.Unmarshal(stored, &back) != nil || !reflect.DeepEqual(ide, back) {
			t.Errorf("%+v comes back from the store as %+v (%v)", ide, back, err)
		}
	})
}

// fixWhitespace does not change the meaning of a valid file.
func FuzzFixWhitespace(f *testing.F) {
	f.Add("{\"a\u00a0//\\\"\":\t/* \"\t*/ 1, // \"\t\n}")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Count(text, "[")+strings.Count(text, "{") > maxBrackets {
			return
		}
		if want, err := hujson.Minimize([]byte(text)); err == nil {
			if got, err := hujson.Minimize([]byte(fixWhitespace(text))); err != nil || !bytes.Equal(got, want) {
				t.Errorf("%s became %s, %v", want, got, err)
			}
		}
	})
}
