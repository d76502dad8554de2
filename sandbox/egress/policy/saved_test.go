package policy

import (
	"strings"
	"testing"
)

func TestPoliciesFromOtherTools(t *testing.T) {
	for value, paths := range map[string]int{"true": 1, "True": 1, `"true"`: 1, "yes": 1, "false": 0, `'false'`: 0, "No": 0} {
		if p := mustParse(t, "version: 1\nfilesystem_policy: {read_only: [/usr], include_workdir: "+value+"}"); len(p.Filesystem.ReadWrite) != paths {
			t.Errorf("include_workdir: %s gives %q", value, p.Filesystem.ReadWrite)
		}
	}
	for line, want := range map[string]string{
		"filesystem_policy: {read_only: [/usr], include_workdir: maybe}": "use true or false",
		"network_policies: {r: {endpoints: [{host: “a.b”, port: 1}]}}":   "typographic quotes",
		"mode: audit\u200b":    "U+200B",
		"m\x00o\x00d\x00e\x00": "mixes encodings",
		"x:\n  \ty: 1":         "not tabs",
	} {
		if _, err := Parse("version: 1\n" + line); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}
