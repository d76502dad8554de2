package devcontainer

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tailscale/hujson"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/internal/textfile"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	maxBrackets = 8192 // hujson recurses without a limit of its own
	maxDepth    = 32
	maxNotices  = 40
	maxLabel    = 64
)

// parser fills config. It keeps its first error, after which what it reads does not matter.
type parser struct {
	text      string
	variables Variables
	config    protocol.Devcontainer
	err       error

	grown      int // bytes that variables have added
	references int // to ${containerEnv:…}
}

func (p *parser) fail(at hujson.Value, format string, args ...any) {
	if p.err == nil {
		p.err = errorAt(1+strings.Count(p.text[:at.StartOffset], "\n"), fmt.Sprintf(format, args...))
	}
}

func errorAt(line int, message string) error {
	return fault.New(fault.Invalid, "devcontainer.json, line %d: %s", line, plain.Line(message))
}

func (p *parser) notice(format string, args ...any) {
	notices, text := &p.config.Notices, plain.Line(fmt.Sprintf(format, args...))
	switch {
	case len(*notices) > maxNotices || slices.Contains(*notices, text):
	case len(*notices) == maxNotices:
		*notices = append(*notices, "there are more notices than these; fix some to see the rest")
	default:
		*notices = append(*notices, text)
	}
}

// label makes the file's own words fit for a message.
func label(s string) string { return plain.Clip(plain.Line(s), maxLabel) }

func (p *parser) read(file []byte) (hujson.Value, error) {
	if len(file) > protocol.MaxDevcontainerSize {
		return hujson.Value{}, fault.New(fault.Limit, "devcontainer.json is larger than %d KiB; move long commands into scripts", protocol.MaxDevcontainerSize>>10)
	}
	decoded := textfile.Decode(file)
	// hujson wants a last comment to end its line. A code page is harmless in comments.
	p.text = fixWhitespace(strings.ToValidUTF8(decoded, string(utf8.RuneError))) + "\n"
	if strings.Count(p.text, "{")+strings.Count(p.text, "[") > maxBrackets {
		return hujson.Value{}, fault.New(fault.Limit, "devcontainer.json has more than %d brackets; make it simpler", maxBrackets)
	}
	root, err := hujson.Parse([]byte(p.text))
	if err != nil {
		return root, p.syntaxError(err)
	}
	p.check(root, 0, !utf8.ValidString(decoded))
	return root, p.err
}

var stringCommentOrNoBreak = regexp.MustCompile(`"(?:[^"\\\n]|\\.)*"|//.*|/\*(?s:.*?)\*/|\x{a0}`)

// fixWhitespace takes two things that JSON forbids and that have only one meaning: no-break
// spaces between values, as text copied from a page has, and tabs within strings.
func fixWhitespace(text string) string {
	return stringCommentOrNoBreak.ReplaceAllStringFunc(text, func(token string) string {
		if token == "\u00a0" {
			return " "
		}
		return strings.ReplaceAll(token, "\t", `\t`)
	})
}

func (p *parser) syntaxError(err error) error {
	line, column := 1, 1
	_, _ = fmt.Sscanf(err.Error(), "hujson: line %d, column %d", &line, &column)
	rest := "" // of the line, from where it went wrong
	if lines := strings.Split(p.text, "\n"); line <= len(lines) && column <= len(lines[line-1]) {
		rest = lines[line-1][column-1:]
	}
	open, openLine := p.openQuote()
	cause := fmt.Sprint(errors.Unwrap(err))
	switch {
	case strings.TrimSpace(p.text) == "":
		return errorAt(1, "the file is empty; write {} or remove it")
	case open != "" && openLine <= line:
		return errorAt(openLine, cmp.Or(textfile.Diagnose(open), `a quote is not closed; put text in double quotes on one line, and write \ as \\`))
	case textfile.Diagnose(rest) != "":
		return errorAt(line, textfile.Diagnose(rest))
	case strings.HasPrefix(rest, "#"):
		return errorAt(line, "a comment starts with //, not #")
	case errors.Is(err, io.ErrUnexpectedEOF):
		return errorAt(min(line, 1+strings.Count(strings.TrimRight(p.text, "\n"), "\n")), "the file ends too early; add the missing bracket, quote or */")
	case strings.HasPrefix(cause, "invalid literal"): // the rest may be a secret
		return errorAt(line, `this is not a JSON value; put text in double quotes on one line, and write \ as \\`)
	}
	return errorAt(line, plain.Clip(cause, 120)+"; look for a missing comma or quote there or just before")
}

// openQuote returns the first line on which a string does not end. hujson notices that only further down.
func (p *parser) openQuote() (text string, line int) {
	bare := stringCommentOrNoBreak.ReplaceAllStringFunc(p.text, func(token string) string { return strings.Repeat("\n", strings.Count(token, "\n")) })
	before, _, found := strings.Cut(bare, `"`)
	if !found {
		return "", 0
	}
	line = strings.Count(before, "\n")
	return strings.Split(p.text, "\n")[line], line + 1
}

func (p *parser) check(v hujson.Value, depth int, codePage bool) {
	if depth > maxDepth {
		p.fail(v, "values nest more than %d deep; make them simpler", maxDepth)
		return
	}
	switch value := v.Value.(type) {
	case *hujson.Object:
		for _, m := range value.Members {
			p.check(m.Name, depth, codePage)
			unused := depth == 0 && m.Name.Value.(hujson.Literal).String() == "name" // and the likeliest to have an accent
			p.check(m.Value, depth+1, codePage && !unused)
		}
	case *hujson.Array:
		for _, element := range value.Elements {
			p.check(element, depth+1, codePage)
		}
	case hujson.Literal:
		if codePage && bytes.ContainsRune(value, utf8.RuneError) {
			p.fail(v, "this text is not in UTF-8; save the file as UTF-8")
		} else if strings.ContainsRune(value.String(), 0) {
			p.fail(v, `no command or variable can hold \u0000; remove it`)
		}
	}
}

type member struct {
	name  string
	value hujson.Value
}

// object returns members in the file's order. Of two with one name the last counts, as in other tools.
func (p *parser) object(v hujson.Value, what string) (members []member) {
	object, ok := v.Value.(*hujson.Object)
	if !ok {
		p.expect(v, what, "an object, in { }")
		return nil
	}
	index := map[string]int{}
	for _, m := range object.Members {
		name := m.Name.Value.(hujson.Literal).String()
		if i, ok := index[name]; ok {
			p.notice("%s has %q twice; the last one is used", what, label(name))
			members[i].value = m.Value
			continue
		}
		index[name] = len(members)
		members = append(members, member{name, m.Value})
	}
	return members
}

func (p *parser) array(v hujson.Value, what string, limit int) []hujson.Value {
	array, ok := v.Value.(*hujson.Array)
	if !ok {
		p.expect(v, what, "an array, in [ ]")
		return nil
	}
	if len(array.Elements) > limit {
		p.fail(v, "%s has more than %d entries; remove some", what, limit)
		return nil
	}
	return array.Elements
}

// literal returns a string as it is written, and string returns it with its variables replaced.
func (p *parser) literal(v hujson.Value, what string) string {
	if v.Value.Kind() != '"' {
		p.fail(v, "%s must be a string, in double quotes", what)
		return ""
	}
	return v.Value.(hujson.Literal).String()
}

func (p *parser) string(v hujson.Value, what string) string {
	text := p.substitute(v, p.literal(v, what))
	if protocol.ContainerEnvReference.MatchString(text) {
		p.notice("${containerEnv:…} works only in remoteEnv; in %s it stays as it is written", what)
	}
	return text
}

// expect lets null stand for an absent value.
func (p *parser) expect(v hujson.Value, what, kind string) {
	if v.Value.Kind() != 'n' {
		p.fail(v, "%s must be %s", what, kind)
	}
}

// empty reports whether a value asks for nothing, as those that templates leave behind do.
func empty(v hujson.Value) bool {
	switch value := v.Value.(type) {
	case *hujson.Object:
		return len(value.Members) == 0
	case *hujson.Array:
		return len(value.Elements) == 0
	case hujson.Literal:
		return slices.Contains([]string{"null", "false", `""`}, string(value))
	}
	return false
}
