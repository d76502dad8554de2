package plain

import (
	"bytes"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// invisible reports whether r draws nothing, or changes how the text around it is drawn.
func invisible(r rune) bool {
	if r < utf8.RuneSelf {
		return unicode.IsControl(r)
	}
	return unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp, unicode.Variation_Selector, unicode.Other_Default_Ignorable_Code_Point) &&
		!unicode.Is(unicode.Prepended_Concatenation_Mark, r)
}

// joins reports whether r is one of the invisible characters that emoji and some scripts need after a letter.
func joins(r rune) bool { return unicode.In(r, unicode.Join_Control, unicode.Variation_Selector) }

// leftRaw is for the output of an encoder, which has escaped the controls below the space, and whose own line ends must stay.
func leftRaw(r rune) bool { return r > ' ' && invisible(r) }

// JSON returns a writer that escapes the invisible characters which encoding/json leaves raw. The values decode the same.
// Each Write must be whole values, as from a json.Encoder or a slog.JSONHandler.
func JSON(w io.Writer) io.Writer {
	return escaper{w, func(values []byte) []byte { return escape(values, jsonEscape) }}
}

// logWord is a key or a value, with or without quotes.
var logWord = regexp.MustCompile(`"(\\.|[^"\\])*"|[^ ="\n]+`)

// LogText is JSON for the lines of a slog.TextHandler.
func LogText(w io.Writer) io.Writer {
	return escaper{w, func(line []byte) []byte {
		return logWord.ReplaceAllFunc(line, func(word []byte) []byte {
			if word[0] != '"' && bytes.ContainsFunc(word, leftRaw) {
				word = strconv.AppendQuote(nil, string(word))
			}
			return escape(word, goEscape)
		})
	}}
}

func jsonEscape(to []byte, r rune) []byte {
	for _, unit := range utf16.AppendRune(nil, r) {
		to = fmt.Appendf(to, `\u%04x`, unit)
	}
	return to
}

func goEscape(to []byte, r rune) []byte {
	return append(to, bytes.Trim(strconv.AppendQuoteRuneToASCII(nil, r), "'")...)
}

func escape(text []byte, appendEscape func([]byte, rune) []byte) (escaped []byte) {
	for i := bytes.IndexFunc(text, leftRaw); i >= 0; i = bytes.IndexFunc(text, leftRaw) {
		r, size := utf8.DecodeRune(text[i:])
		escaped, text = appendEscape(append(escaped, text[:i]...), r), text[i+size:]
	}
	return append(escaped, text...)
}

type escaper struct {
	w       io.Writer
	rewrite func([]byte) []byte
}

func (e escaper) Write(p []byte) (int, error) {
	if !bytes.ContainsFunc(p, leftRaw) {
		return e.w.Write(p)
	} else if _, err := e.w.Write(e.rewrite(p)); err != nil {
		return 0, err
	}
	return len(p), nil
}
