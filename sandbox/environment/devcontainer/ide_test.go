package devcontainer

import (
	"slices"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

func TestParseIDE(t *testing.T) {
	const file = `{ // a comment
	"vscode": {"extensions": ["b.b", "--force"], "settings": {"x": 2,}, "tasks": {"tasks": [{"command": "${file}"}]}},
	"startup": {"openFiles": ["docs\\a.md", "/etc/passwd", "a/../../b"]},
	"portForwarding": {"rules": [{"port": "80", "label": "Web", "public": true}]}, "jetbrains": {}}`
	wide := []byte{0xff, 0xfe}
	for _, b := range []byte(strings.ReplaceAll(file, "\n", "\r\n")) {
		wide = append(wide, b, 0)
	}
	for _, saved := range [][]byte{[]byte(file), wide} {
		ide, err := ParseIDE(saved, Variables{})
		ide = ide.Over(protocol.VSCode{Extensions: []string{"a.a", "b.b"}, Settings: []byte(`{"x":1,"y":1}`)})
		if err != nil || string(ide.VSCode.Settings) != `{"x":2,"y":1}` || string(ide.Tasks) != `{"tasks":[{"command":"${file}"}]}` ||
			!slices.Equal(ide.VSCode.Extensions, []string{"a.a", "b.b"}) || !slices.Equal(ide.OpenFiles, []string{"docs/a.md"}) ||
			!slices.Equal(ide.Ports, []protocol.PortRule{{Port: protocol.Port{Port: 80, Label: "Web"}, Public: true}}) || len(ide.Notices) != 5 {
			t.Errorf("got %+v, %v", ide, err)
		}
	}
}

func TestParseIDERefusals(t *testing.T) {
	for file, want := range map[string]string{
		"":                                 "ide.json, line 1: the file is empty",
		"[]":                               "must be an object",
		"{\n\"vscode\": {\"tasks\": [1]}}": "ide.json, line 2: each of vscode.tasks must be an object",
		`{"startup": {"openFiles": "a"}}`:  "must be an array",
		`{"portForwarding": {"rules": [{"port": 65536}]}}`:             "from 1 to 65535",
		`{"portForwarding": {"rules": [{"port": 1, "public": "no"}]}}`: "true or false",
	} {
		if _, err := ParseIDE([]byte(file), Variables{}); !strings.Contains(fault.Message(err), want) {
			t.Errorf("%s: got %v, want %s", file, err, want)
		}
	}
}
