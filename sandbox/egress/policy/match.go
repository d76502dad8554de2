package policy

import (
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
)

func matchHost(pattern, host string) bool {
	if _, err := netip.ParseAddr(host); err == nil || !strings.Contains(pattern, "*") {
		return pattern == host
	}
	want, labels := strings.Split(pattern, "."), strings.Split(host, ".")
	if want[0] == "**" {
		if len(labels) < len(want) {
			return false
		}
		want[0], labels = "*", labels[len(labels)-len(want):]
	}
	return slices.EqualFunc(want, labels, func(w, label string) bool { return w == "*" || w == label })
}

// matchNames matches a pattern against the names of a path. ** stands for any
// number of names, none too. It backtracks only to the last **, so its work is bounded.
func matchNames(pattern, names []string) bool {
	p, n, starP, starN := 0, 0, -1, 0
	for n < len(names) {
		switch {
		case p < len(pattern) && pattern[p] == "**":
			starP, starN = p, n
			p++
		case p < len(pattern) && matchName(pattern[p], names[n]):
			p, n = p+1, n+1
		case starP >= 0:
			starN++
			p, n = starP+1, starN
		default:
			return false
		}
	}
	return !slices.ContainsFunc(pattern[p:], func(rest string) bool { return rest != "**" })
}

func matchName(pattern, name string) bool {
	// A decoded name can hold a slash, at which path.Match's * would stop.
	ok, _ := path.Match(strings.ReplaceAll(pattern, "/", "\x00"), strings.ReplaceAll(name, "/", "\x00"))
	return ok
}

func matchBinary(pattern, binary string) bool {
	return matchNames(strings.Split(pattern, "/"), strings.Split(binary, "/"))
}

// Literal returns the pattern that matches exactly text.
func Literal(text string) string {
	return strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`).Replace(text)
}

// strictNames reads a path as the RFC does: split, then decode each name once.
func strictNames(escaped string) []string {
	names := strings.Split(escaped, "/")
	for i, name := range names {
		if decoded, err := url.PathUnescape(name); err == nil {
			names[i] = decoded
		}
	}
	return names
}

// laxNames reads a path as the most forgiving servers do: they decode first and
// more than once, take \ for /, drop ;parameters, and skip empty names.
func laxNames(escaped string, separators string) []string {
	for range maxDecodings {
		escaped = unescapeLeniently(escaped)
	}
	var names []string
	for _, name := range strings.FieldsFunc(escaped, func(r rune) bool { return strings.ContainsRune(separators, r) }) {
		if name, _, _ = strings.Cut(name, ";"); name != "" {
			names = append(names, name)
		}
	}
	return names
}

const maxDecodings = 3

func unescapeLeniently(s string) string {
	var out strings.Builder
	for i := 0; i < len(s); i++ {
		if s[i] == '%' && i+3 <= len(s) {
			if decoded, err := url.PathUnescape(s[i : i+3]); err == nil {
				out.WriteString(decoded)
				i += 2
				continue
			}
		}
		out.WriteByte(s[i])
	}
	return out.String()
}

// Ambiguous reports whether servers could disagree on where an escaped path leads, beyond what rules can allow for.
func Ambiguous(escaped string) bool {
	return !strings.HasPrefix(escaped, "/") || slices.ContainsFunc(laxNames(escaped, `/\`), func(name string) bool {
		dots := strings.TrimSpace(name)
		return dots != "" && strings.Trim(dots, ".") == "" || strings.ContainsFunc(name, func(r rune) bool { return r < ' ' })
	})
}

// admits requires a match under both readings, whichever the server has.
func (p Pattern) admits(method, escaped string) bool {
	return (p.Method == "*" || p.Method == method) &&
		matchNames(strictNames(p.Path), strictNames(escaped)) && matchNames(laxNames(p.Path, "/"), laxNames(escaped, `/\`))
}

// forbids accepts a match under either reading, in any letter case. HEAD shows what GET would.
func (p Pattern) forbids(method, escaped string) bool {
	method, pattern, escaped := strings.ToUpper(method), strings.ToLower(p.Path), strings.ToLower(escaped)
	fold := func(names []string) []string {
		for i, name := range names {
			// Windows ignores dots and spaces at the end, and a server that decodes first sees a query or fragment.
			name, _, _ = strings.Cut(strings.ReplaceAll(name, "#", "?"), "?")
			names[i] = strings.TrimRight(strings.ToLower(name), ". ")
		}
		return names
	}
	return (p.Method == "*" || p.Method == method || p.Method == "GET" && method == "HEAD") &&
		(matchNames(strictNames(pattern), strictNames(escaped)) || matchNames(laxNames(pattern, "/"), fold(laxNames(escaped, `/\`))))
}
