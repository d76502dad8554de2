package policy

import (
	"path"
	"slices"
	"strings"
)

const (
	// maxWork bounds one decision, in compared bytes. The sandbox picks the path and its owner the
	// patterns, so their product needs a bound of its own.
	maxWork = 1 << 24
	// copyCost is the work of rewriting one byte.
	copyCost = 8
)

// matcher counts the work of one decision. Once it is spent, its answers mean nothing.
type matcher struct{ work int }

func (m *matcher) spent() bool { return m.work > maxWork }

// afford adds work, and reports whether it may be done.
func (m *matcher) afford(work int) bool {
	m.work += work
	return !m.spent()
}

// alternatives returns simple patterns that together match what glob does. In a simple
// pattern, each name is either ** or a pattern for path.Match.
func (m *matcher) alternatives(glob string) (simple []string) {
	for todo := []string{glob}; len(todo) > 0; {
		glob, todo = todo[len(todo)-1], todo[:len(todo)-1]
		start, end, choices := firstExtension(glob)
		if !m.afford(copyCost * len(glob) * (len(choices) + 1)) {
			return nil
		} else if choices == nil {
			simple = append(simple, glob)
		}
		for _, choice := range choices {
			todo = append(todo, glob[:start]+choice+glob[end:])
		}
	}
	return simple
}

// firstExtension finds the first part of glob that a simple pattern cannot have, and the choices that replace it.
func firstExtension(glob string) (start, end int, choices []string) {
	brace := -1
	for i := 0; i < len(glob); i = end {
		end = i + 1
		switch glob[i] {
		case '\\':
			end++
		case '[':
			for end < len(glob) && glob[end] != ']' {
				if end++; glob[end-1] == '\\' {
					end++
				}
			}
			end = min(end+1, len(glob))
			if class := glob[i:end]; strings.HasPrefix(class, "[!") {
				return i, i + 2, []string{"[^"}
			} else if strings.Contains(class, "/") {
				return i, end, []string{strings.ReplaceAll(class, "/", innerSlash)}
			}
		case '*':
			end = len(glob) - len(strings.TrimLeft(glob[i:], "*"))
			whole := end == i+2 && (i == 0 || glob[i-1] == '/') && (end == len(glob) || glob[end] == '/')
			if end > i+1 && !whole {
				return i, end, []string{"*", "*/**/*"}
			}
		case '{':
			brace = i
		case '}':
			switch {
			case brace < 0:
			case strings.Contains(glob[brace:i], ","):
				return brace, end, strings.Split(glob[brace+1:i], ",")
			case strings.HasPrefix(glob[end:], "*"): // a second * would make it **
				return brace, end, []string{"?"}
			default: // a parameter such as {id}, as API references write them
				return brace, end, []string{"?*"}
			}
		}
	}
	return 0, 0, nil
}

// names matches a simple pattern against the names of a path. ** stands for any
// number of names, none too. It backtracks only to the last **.
func (m *matcher) names(pattern, names []string) bool {
	p, n, starP, starN := 0, 0, -1, 0
	for n < len(names) && m.afford(copyCost) {
		switch {
		case p < len(pattern) && pattern[p] == "**":
			starP, starN = p, n
			p++
		case p < len(pattern) && m.name(pattern[p], names[n]):
			p, n = p+1, n+1
		case starP >= 0:
			starN++
			p, n = starP+1, starN
		default:
			return false
		}
	}
	return !m.spent() && !slices.ContainsFunc(pattern[p:], func(rest string) bool { return rest != "**" })
}

func (m *matcher) name(pattern, name string) bool {
	work := len(pattern)
	if strings.Contains(pattern, "*") {
		work *= len(name) + 1
	}
	if !m.afford(work) {
		return false
	}
	ok, _ := path.Match(pattern, name)
	return ok
}

var globEscaper = strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, "{", `\{`)

// Literal returns the pattern that matches exactly text.
func Literal(text string) string { return globEscaper.Replace(text) }
