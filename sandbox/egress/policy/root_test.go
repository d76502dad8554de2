package policy

import (
	"strings"
	"testing"
)

func TestRootCanBeTurnedOff(t *testing.T) {
	for text, off := range map[string]bool{
		"": false, "root: true": false, "root: false": true, "root: off": true, "root: no": true,
		"process: {run_as_user: sandbox}": true, "process: {run_as_user: 1500}": true, "root: false\nprocess: {run_as_user: root}": true,
		"process:": false, "process: {run_as_group: sandbox}": false, "process: {run_as_user: root}": false, "process: {run_as_user: 0}": false,
	} {
		edited, _, err := Add(Empty+text, Rule{Name: "n", Endpoints: []Endpoint{{Host: "h", Ports: []uint16{1}}}})
		if err != nil || mustParse(t, Empty+text).NoRoot != off || mustParse(t, edited).NoRoot != off {
			t.Errorf("%q: NoRoot is not %v, before or after an approval (%v)", text, off, err)
		}
	}
	for text, want := range map[string]string{
		"root: sometimes": "use true or false",
		"root:":           "line 2",
		"process: {run_as_user: sandbox}\nroot: true": "line 3: root is true, but",
	} {
		if _, err := Parse(Empty + text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}
