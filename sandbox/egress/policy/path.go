package policy

import (
	"encoding/hex"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

const (
	// innerSlash stands for a slash that was sent as %2F, and so is part of a name.
	innerSlash = "\x00"
	// maxDecodings is how often servers behind one another are taken to decode a path.
	maxDecodings = 3
)

// unescape decodes each valid %XX once, and passes what it decoded through quote.
func unescape(s string, quote func(string) string) string {
	if !strings.Contains(s, "%") {
		return s
	}
	var out strings.Builder
	for i := 0; i < len(s); i++ {
		if s[i] == '%' && i+3 <= len(s) {
			if decoded, err := hex.DecodeString(s[i+1 : i+3]); err == nil {
				out.WriteString(quote(string(decoded)))
				i += 2
				continue
			}
		}
		out.WriteByte(s[i])
	}
	return out.String()
}

func keepInName(s string) string { return strings.ReplaceAll(s, "/", innerSlash) }

// decodePath and decodeGlob read as the RFC does: each name is decoded once, and stays one name.
func decodePath(path string) string { return unescape(path, keepInName) }
func decodeGlob(glob string) string {
	return unescape(glob, func(s string) string { return Literal(keepInName(s)) })
}

// editNames drops the names that edit makes empty, as servers skip doubled and trailing slashes.
func editNames(path string, edit func(string) string) string {
	var out strings.Builder
	for name := range strings.SplitSeq(path, "/") {
		if name = edit(name); name != "" {
			out.WriteString("/" + name)
		}
	}
	return out.String()
}

func cutAt(s, separator string) string {
	s, _, _ = strings.Cut(s, separator)
	return s
}

// What some servers do to a path, and others do not.
func splitAtInnerSlashes(path string) string { return strings.ReplaceAll(path, innerSlash, "/") }
func splitAtBackslashes(path string) string  { return strings.ReplaceAll(path, `\`, "/") }
func foldCase(path string) string            { return strings.ToLower(strings.ToUpper(norm.NFKC.String(path))) }
func dropQuery(path string) string           { return cutAt(cutAt(path, "?"), "#") }
func dropParameters(path string) string {
	return editNames(path, func(name string) string { return cutAt(name, ";") })
}
func dropTrailingDots(path string) string { // as Windows does, with spaces
	return editNames(path, func(name string) string { return strings.TrimRight(name, ". ") })
}
func dropEmptyNames(path string) string {
	return editNames(path, func(name string) string { return name })
}

var serverHabits = []func(string) string{
	decodePath, splitAtInnerSlashes, splitAtBackslashes, foldCase, dropQuery, dropParameters, dropTrailingDots, dropEmptyNames,
}

// readings returns the names of every path that servers can make of an escaped one, by any of their habits in any order.
func (m *matcher) readings(escaped string) (readings [][]string) {
	paths, seen := []string{escaped}, map[string]bool{escaped: true}
	for i := 0; i < len(paths) && m.afford(copyCost*len(serverHabits)*len(paths[i])); i++ {
		for _, habit := range serverHabits {
			if next := habit(paths[i]); !seen[next] {
				paths, seen[next] = append(paths, next), true
			}
		}
		readings = append(readings, strings.Split(paths[i], "/"))
	}
	return readings
}

func decodeFully(path string, quote func(string) string) string {
	for range maxDecodings {
		path = unescape(path, quote)
	}
	return path
}

func verbatim(s string) string { return s }

// laxPath and laxGlob read as the most forgiving servers do.
func laxPath(escaped string) string {
	return dropParameters(splitAtBackslashes(decodeFully(escaped, verbatim)))
}
func laxGlob(glob string) string { return dropParameters(decodeFully(glob, Literal)) }

// Ambiguous reports whether servers could disagree on where an escaped path leads, beyond what rules can allow for.
func Ambiguous(escaped string) bool {
	decoded := decodeFully(escaped, verbatim)
	return !strings.HasPrefix(escaped, "/") || decodePath(decoded) != decoded || strings.ContainsFunc(decoded, func(r rune) bool { return r < ' ' }) ||
		slices.ContainsFunc(strings.Split(laxPath(escaped), "/"), func(name string) bool {
			dots := strings.TrimSpace(name)
			return dots != "" && strings.Trim(dots, ".") == ""
		})
}

// resolveDots is for patterns, since a request with a dot segment is refused.
func resolveDots(glob string) string {
	var names []string
	for name := range strings.SplitSeq(glob, "/") {
		if name == ".." && len(names) > 1 {
			names = names[:len(names)-1]
		} else if name != "." && name != ".." {
			names = append(names, name)
		}
	}
	return strings.Join(names, "/")
}

// admits requires a match under both the strict and the lax reading, whichever the server has.
func (m *matcher) admits(p Pattern, method, escaped string) bool {
	if p.Method != "*" && p.Method != method {
		return false
	}
	simple := m.alternatives(resolveDots(p.Path))
	under := func(readGlob, readPath func(string) string) bool {
		if !m.afford(len(escaped)) {
			return false
		}
		names := strings.Split(readPath(escaped), "/")
		return slices.ContainsFunc(simple, func(glob string) bool { return m.names(strings.Split(readGlob(glob), "/"), names) })
	}
	return under(decodeGlob, decodePath) && under(laxGlob, laxPath)
}

var (
	// regexpSyntax starts at the first part of a pattern that can only be meant as a regular expression.
	regexpSyntax = regexp.MustCompile(`\([^()]*\||\||\(?\.\+|\(\.\*|\(?\[[^\]]*\]\+|\(?\\[dws]|\$$`)
	// routeParameter is a name such as :id or <id>, as web frameworks write them.
	routeParameter = regexp.MustCompile(`^(:\w+|<[\w:]+>)$`)
)

// widenRegexp makes a regular expression, which only a stored deny rule can have, cover all that it may have meant.
func widenRegexp(glob string) string {
	if strings.Contains(glob, "|/") {
		return "/**"
	} else if strings.ContainsAny(glob, `|+(\$`) {
		if at := regexpSyntax.FindStringIndex(glob); at != nil {
			return glob[:at[0]] + "**"
		}
	}
	return glob
}

func dropPatternQuery(glob string) string { return cutAt(cutAt(glob, `\?`), "#") }

// forbids accepts a match under any reading. HEAD shows what GET would.
func (m *matcher) forbids(p Pattern, method string, readings [][]string) bool {
	sameMethod := p.Method == "*" || strings.EqualFold(p.Method, method) || p.Method == "GET" && strings.EqualFold(method, "HEAD")
	if !sameMethod || !m.afford(copyCost*len(p.Path)) {
		return false
	}
	for _, simple := range m.alternatives(resolveDots(widenRegexp(p.Path))) {
		lax := editNames(laxGlob(dropPatternQuery(simple)), func(name string) string {
			if strings.ContainsAny(name, ":<") && routeParameter.MatchString(name) {
				return "*"
			}
			return name
		})
		strict := decodeGlob(simple)
		for _, form := range slices.Compact([]string{strict, foldCase(strict), foldCase(dropTrailingDots(lax))}) {
			want := strings.Split(form, "/")
			if slices.ContainsFunc(readings, func(names []string) bool { return m.names(want, names) }) {
				return true
			}
		}
	}
	return false
}
