package policy

import (
	"net/url"
	"path"
	"strings"
	"testing"
)

// A request that a pattern would allow is one that the same pattern would deny.
func FuzzPatterns(f *testing.F) {
	f.Add("/v2/**/a*", "/v2/x/y/ab")
	f.Add("/a%2Fb/*;c", "/a%2Fb/%41;c")
	f.Fuzz(func(t *testing.T, glob, target string) {
		u, err := url.ParseRequestURI(target)
		if _, bad := path.Match(glob, ""); err != nil || bad != nil || !strings.HasPrefix(glob, "/") || Ambiguous(u.EscapedPath()) {
			return
		}
		m, p := new(matcher), Pattern{"GET", glob}
		if m.admits(p, "GET", u.EscapedPath()) && !m.forbids(p, "GET", m.readings(u.EscapedPath())) && !m.spent() {
			t.Errorf("%q allows %q, and does not deny it", glob, u.EscapedPath())
		}
	})
}

// matcher.names gives what trying every way would.
func FuzzMatchNames(f *testing.F) {
	f.Add("**/a/**/*b", "a/a/x/bb")
	var tryAll func(pattern, names []string) bool
	tryAll = func(pattern, names []string) bool {
		switch {
		case len(pattern) == 0:
			return len(names) == 0
		case pattern[0] == "**":
			return tryAll(pattern[1:], names) || len(names) > 0 && tryAll(pattern, names[1:])
		}
		return len(names) > 0 && new(matcher).name(pattern[0], names[0]) && tryAll(pattern[1:], names[1:])
	}
	f.Fuzz(func(t *testing.T, glob, file string) {
		pattern, names := strings.Split(glob, "/"), strings.Split(file, "/")
		m := new(matcher)
		if got := m.names(pattern, names); len(pattern)+len(names) < 20 && !m.spent() && got != tryAll(pattern, names) {
			t.Errorf("%q and %q: got %v", glob, file, got)
		}
		if !m.program([]Binary{{AnyVersion(file)}}, []string{file}) && !m.spent() {
			t.Errorf("%q does not match its own pattern", file)
		}
	})
}
