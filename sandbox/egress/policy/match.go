package policy

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

// addressPattern is an IPv4 address with wildcards. Any other wildcard matches only names.
var addressPattern = regexp.MustCompile(`^\d+(\.(\d+|\*)){3}$`)

func (m *matcher) host(pattern, host string) bool {
	if !strings.Contains(pattern, "*") {
		return pattern == host
	} else if !m.afford(len(pattern) + len(host)) {
		return false
	}
	want, labels := strings.Split(pattern, "."), strings.Split(host, ".")
	if want[0] == "**" {
		if len(labels) < len(want) {
			return false
		}
		want[0], labels = "*", labels[len(labels)-len(want):]
	}
	if !slices.EqualFunc(want, labels, func(w, label string) bool { return w == "*" || w == label }) {
		return false
	}
	_, err := netip.ParseAddr(host)
	return (err == nil) == addressPattern.MatchString(pattern)
}

// program reports whether any of patterns matches any of programs.
func (m *matcher) program(patterns []Binary, programs []string) bool {
	for _, pattern := range patterns {
		for _, simple := range m.alternatives(Program(pattern.Path)) {
			want := strings.Split(simple, "/")
			if slices.ContainsFunc(programs, func(program string) bool {
				return m.afford(len(program)) && m.names(want, strings.Split(Program(program), "/"))
			}) {
				return true
			}
		}
	}
	return false
}

// Program removes the mark that Linux gives the path of a running program whose file has been replaced.
func Program(path string) string { return strings.TrimSuffix(path, " (deleted)") }

var (
	// homeFolder is never a version, whatever the user is called.
	homeFolder = regexp.MustCompile(`^/home/[^/]+`)
	// buildHash is in the paths of Nix and of VS Code's server.
	buildHash = regexp.MustCompile(`[0-9a-f]{32,}|^/nix/store/[0-9a-z]{32}`)
	// version is a number with dots, or one that stands apart, as in gcc-12 and postgresql/15.
	version = regexp.MustCompile(`\d+(\.\d+)+([_+-]\d+\b)*|\bv?\d+\b`)
)

// AnyVersion returns the pattern for a program at whichever version its path names.
func AnyVersion(program string) string {
	home := homeFolder.FindString(program)
	pattern := buildHash.ReplaceAllStringFunc(Literal(program[len(home):]), func(hash string) string {
		return hash[:strings.LastIndexByte(hash, '/')+1] + "*"
	})
	pattern = version.ReplaceAllStringFunc(pattern, func(number string) string {
		return number[:strings.IndexAny(number, "0123456789")] + "[0-9]*"
	})
	return Literal(home) + pattern
}
