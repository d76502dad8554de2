// Package plain keeps text from a sandbox, a repo or another user from acting
// on the terminal that shows it.
package plain

import (
	"bytes"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"
)

// Line replaces every control or invisible character, line breaks too, and all invalid UTF-8.
func Line(s string) string { return clean(s, "", new(rune)) }

// Text is Line, but keeps line feeds and tabs.
func Text(s string) string { return clean(s, "\n\t", new(rune)) }

// clean keeps a joiner only where it can belong to the character before it, which is in last.
func clean(s, keep string, last *rune) string {
	return strings.Map(func(r rune) rune {
		if invisible(r) && !strings.ContainsRune(keep, r) && (!joins(r) || *last < utf8.RuneSelf || *last == utf8.RuneError) {
			r = utf8.RuneError
		}
		*last = r
		return r
	}, s)
}

// Clip shortens s to at most limit bytes, at a character boundary.
func Clip(s string, limit int) string {
	if len(s) <= limit {
		return s
	}
	return strings.Clone(strings.ToValidUTF8(s[:limit], "")) // a part of s would keep all of s in memory
}

// Label reduces s to at most limit lower-case ASCII letters, digits and inner dashes. It may come out empty.
func Label(s string, limit int) string {
	words := strings.FieldsFunc(strings.ToLower(s), func(r rune) bool { return (r < 'a' || r > 'z') && (r < '0' || r > '9') })
	return strings.TrimRight(Clip(strings.Join(words, "-"), limit), "-")
}

// Progress returns a writer that cleans as Text does, but also keeps the
// carriage returns with which git redraws its counters.
func Progress(w io.Writer) io.Writer { return &progress{w: w} }

type progress struct {
	w       io.Writer
	partial []byte // the start of a character that the last write cut
	last    rune
}

func (p *progress) Write(b []byte) (int, error) {
	p.partial = append(p.partial, b...)
	whole := 0
	for whole < len(p.partial) && utf8.FullRune(p.partial[whole:]) {
		_, size := utf8.DecodeRune(p.partial[whole:])
		whole += size
	}
	text := clean(string(p.partial[:whole]), "\n\t\r", &p.last)
	p.partial = append(p.partial[:0], p.partial[whole:]...)
	if _, err := io.WriteString(p.w, text); err != nil {
		return 0, err
	}
	return len(b), nil
}

var (
	colours   = regexp.MustCompile(`\x1b\[[0-9;:?]{0,64}[A-Za-z]`)
	cutColour = regexp.MustCompile(`^\x1b(\[[0-9;:?]{0,64})?$`)
)

// Uncoloured is Progress for a program's log, from which colours are dropped rather than shown as damage.
func Uncoloured(w io.Writer) io.Writer { return &uncoloured{w: Progress(w)} }

type uncoloured struct {
	w       io.Writer
	partial []byte // the start of a sequence that the last write cut
}

func (u *uncoloured) Write(b []byte) (int, error) {
	text := append(u.partial, b...) //nolint:gocritic // partial is replaced next
	u.partial = nil
	if i := bytes.LastIndexByte(text, 0x1b); i >= 0 && cutColour.Match(text[i:]) {
		text, u.partial = text[:i], bytes.Clone(text[i:])
	}
	if _, err := u.w.Write(colours.ReplaceAll(text, nil)); err != nil {
		return 0, err
	}
	return len(b), nil
}
