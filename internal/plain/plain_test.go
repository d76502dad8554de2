package plain

import (
	"strings"
	"testing"
)

func TestNothingActsOnATerminal(t *testing.T) {
	const hostile = "é\x1b]0;x\x07\u009b\u202e\xff\r\n"
	if got := Line(hostile); got != "é�]0;x������" {
		t.Errorf("Line gave %q", got)
	}
	var out strings.Builder
	w := Progress(&out)
	for _, b := range []byte(hostile) { // cuts every character in two
		_, _ = w.Write([]byte{b})
	}
	if out.String() != "é�]0;x����\r\n" {
		t.Errorf("Progress gave %q", &out)
	}
}
