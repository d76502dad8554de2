package textfile

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// TypographicQuotes are what word processors and chat programs make of " and ', in any language.
const TypographicQuotes = "“”„‟‘’‚‛«»"

// Diagnose looks at text that a parser has refused, for damage that is hard to see. It returns
// the cause and the next step, or "". It never quotes the text, which may be a secret.
func Diagnose(text string) string {
	switch {
	case strings.ContainsRune(text, 0):
		return "the file mixes encodings (>> in PowerShell can cause this), or is not text; save it as UTF-8"
	case strings.ContainsRune(text, utf8.RuneError), strings.Contains(text, "ï»¿"):
		return "this is not UTF-8 text, or was damaged in a conversion; retype it, and save the file as UTF-8"
	case strings.HasPrefix(text, "```"):
		return "this is a Markdown fence, probably copied from a web page; remove it"
	case strings.ContainsAny(text, TypographicQuotes):
		return `this has typographic quotes; use straight ones, such as "`
	case strings.ContainsAny(text, "‐‑–—−"):
		return "this has a typographic dash; use -"
	}
	for _, r := range text {
		if Invisible(r) {
			return fmt.Sprintf("this has the invisible character %U, probably copied from a web page; retype it", r)
		}
	}
	return ""
}

// Invisible reports whether r shows as nothing or as a space, and is not one of ASCII's.
func Invisible(r rune) bool { return r != ' ' && unicode.In(r, unicode.Cf, unicode.Z) }
