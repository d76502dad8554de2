package console

import (
	"strings"
	"testing"
	"unicode"

	"charm.land/ssh"
	gossh "golang.org/x/crypto/ssh"
)

// Whatever a client says about its terminal, the menu gets a size that it can draw, and short values.
func FuzzTerminalRequests(f *testing.F) {
	f.Add("xterm\x1b", uint32(1<<31), uint32(1<<32-1), gossh.Marshal(variable{"COLORTERM", strings.Repeat("x", 99)}))
	f.Fuzz(func(t *testing.T, term string, cols, rows uint32, setting []byte) {
		c := channel{env: map[string]string{}}
		if c.setEnv(setting) != (len(c.env) == 1) || len(c.env["NO_COLOR"]+c.env["COLORTERM"]) > maxTermValue {
			t.Errorf("the variables are %q", c.env)
		}
		got := newTerminal(term, ssh.Window{Width: int(cols), Height: int(rows)})
		if size := got.size; min(size.Cols, size.Rows) < 1 || max(size.Cols, size.Rows) > maxWindowSide || strings.ContainsFunc(got.term, unicode.IsControl) {
			t.Errorf("the terminal is %q, of %v", got.term, size)
		}
	})
}
